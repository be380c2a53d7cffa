import { z } from '@hono/zod-openapi';
import { idField } from '../../../protocol/api/fields.ts';
import { enrol } from '../../services/devices/enrolment.ts';
import { replaceKey } from '../../services/devices/key-replacement.ts';
import { throttleEnrolment } from '../auth/throttle.ts';
import { type App, FAILURES, json, jsonBody, SIGNED } from '../openapi.ts';

const Enrolled = z.object({ id: idField });

/** How a device gets its key into the directory. */
export function addEnrolmentRoutes(app: App): void {
  app.openapi(
    {
      method: 'post',
      path: '/v1/enrolments',
      summary: 'Register the key that signs this request, with a one-time token',
      ...SIGNED,
      middleware: [throttleEnrolment, SIGNED.middleware] as const,
      request: { body: jsonBody(z.strictObject({ token: z.string(), binding: z.string().optional() })) },
      responses: {
        200: json('This key had already used this token.', Enrolled),
        201: json('A signed head now holds the key.', Enrolled),
        ...FAILURES,
      },
    },
    async (c) => {
      const { id, created } = await enrol(c.var.rta, c.req.valid('json'), c.var.key);
      return created ? c.json({ id }, 201) : c.json({ id }, 200);
    },
  );

  app.openapi(
    {
      method: 'post',
      path: '/v1/key-replacements',
      summary: 'Give the device whose key signs this request a new key, under the same ID',
      ...SIGNED,
      request: { body: jsonBody(z.strictObject({ replacement: z.string() })) },
      responses: { 200: json('A signed head now holds the new key.', Enrolled), ...FAILURES },
    },
    async (c) => c.json({ id: await replaceKey(c.var.rta, c.var.key, c.req.valid('json').replacement) }, 200),
  );
}
