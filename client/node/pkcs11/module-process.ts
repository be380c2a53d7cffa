// The process in which a PKCS#11 module runs one request. A module's calls block, and may hang or crash.
import { createRequire } from 'node:module';
import { type ErrorCode, SakmpError } from '../../../protocol/core/errors.ts';
import type { ModuleRequest, ModuleResponse } from './messages.ts';
import type { Pkcs11Uri } from './uri.ts';

type Template = { readonly type: number; readonly value?: Buffer | string | number | boolean }[];
type Info = Readonly<Record<string, unknown>>;

/** What is used of pkcs11js, whose own types are there only where it is installed. */
interface Module {
  load(path: string): void;
  C_Initialize(): void;
  C_Finalize(): void;
  C_GetInfo(): Info & { readonly libraryVersion: { readonly major: number; readonly minor: number } };
  C_GetSlotList(withToken: boolean): Buffer[];
  C_GetSlotInfo(slot: Buffer): Info;
  C_GetTokenInfo(slot: Buffer): Info & { readonly flags: number };
  C_OpenSession(slot: Buffer, flags: number): Buffer;
  C_Login(session: Buffer, user: number, pin: string): void;
  C_FindObjectsInit(session: Buffer, template: Template): void;
  C_FindObjects(session: Buffer, most: number): Buffer[];
  C_FindObjectsFinal(session: Buffer): void;
  C_GetAttributeValue(session: Buffer, object: Buffer, template: Template): { readonly value: Buffer }[];
  C_CreateObject(session: Buffer, template: Template): Buffer;
  C_GenerateKeyPair(session: Buffer, how: { mechanism: number }, open: Template, secret: Template): unknown;
  C_SignInit(session: Buffer, how: { mechanism: number }, key: Buffer): void;
  C_Sign(session: Buffer, data: Buffer, room: Buffer): Buffer;
}
type Binding = { readonly PKCS11: new () => Module } & Readonly<Record<string, number>>;

/** The DER of P-256's object identifier. */
const P256 = Buffer.from('06082a8648ce3d030107', 'hex');
/** The DER header of an octet string that holds an uncompressed point. */
const WRAPPED = '0441';

function fail(code: ErrorCode, message: string): never {
  throw new SakmpError(code, message);
}

function loadBinding(): Binding {
  try {
    return createRequire(import.meta.url)('pkcs11js') as Binding;
  } catch {
    return fail(
      'pkcs11-missing',
      'PKCS#11 needs pkcs11js: run "npm install pkcs11js" beside sakmp (with --global if sakmp is).',
    );
  }
}

function start(binding: Binding, path: string): Module {
  try {
    const module = new binding.PKCS11();
    module.load(path);
    module.C_Initialize();
    return module;
  } catch (error) {
    return fail(
      'token-missing',
      `${path} did not start (${(error as Error).message}). Check the path and the hardware.`,
    );
  }
}

function findSlot(binding: Binding, module: Module, uri: Pkcs11Uri): Buffer {
  const library = module.C_GetInfo();
  const { major, minor } = library.libraryVersion;
  const [slot, other] = module.C_GetSlotList(true).filter((each) => {
    const [place, token] = [module.C_GetSlotInfo(each), module.C_GetTokenInfo(each)];
    const facts = {
      token: token.label,
      manufacturer: token.manufacturerID,
      model: token.model,
      serial: token.serialNumber,
      'slot-id': each.length === 8 ? each.readBigUInt64LE() : each.readUInt32LE(),
      'slot-description': place.slotDescription,
      'slot-manufacturer': place.manufacturerID,
      'library-manufacturer': library.manufacturerID,
      'library-description': library.libraryDescription,
      'library-version': minor === 0 && !uri['library-version']?.includes('.') ? major : `${major}.${minor}`,
    };
    const fits = ([name, fact]: [string, unknown]): boolean =>
      [undefined, String(fact).replace(/[ \0]+$/, '')].includes(uri[name]);
    return token.flags & (binding.CKF_TOKEN_INITIALIZED as number) && Object.entries(facts).every(fits);
  });
  if (!slot)
    fail('token-missing', `${uri['module-path']} has no such token. Check that it is plugged in, and the URI.`);
  // Or the PIN might be tried on the wrong one.
  if (other) fail('invalid-argument', 'Several tokens fit this URI. Add "token" or "serial".');
  return slot;
}

function logIn(binding: Binding, module: Module, slot: Buffer, { verb, pin }: ModuleRequest): Buffer {
  const has = (flag: string): boolean => (module.C_GetTokenInfo(slot).flags & (binding[flag] as number)) !== 0;
  const writes = verb.startsWith('find-or') ? (binding.CKF_RW_SESSION as number) : 0;
  const session = module.C_OpenSession(slot, (binding.CKF_SERIAL_SESSION as number) | writes);
  if (pin === undefined) {
    if (has('CKF_LOGIN_REQUIRED')) fail('invalid-argument', 'This token needs a PIN. Add "pin-source" to the URI.');
  } else if (has('CKF_USER_PIN_FINAL_TRY')) {
    fail('wrong-pin', 'One more wrong PIN would lock the token, so none was tried. Log in once with its own tool.');
  } else {
    module.C_Login(session, binding.CKU_USER as number, pin);
  }
  return session;
}

function work(binding: Binding, module: Module, request: ModuleRequest): string {
  const { uri } = request;
  const session = logIn(binding, module, findSlot(binding, module, uri), request);
  const template = (values: Record<string, Template[number]['value']>): Template =>
    Object.entries(values).flatMap(([name, value]) =>
      value === undefined ? [] : { type: binding[`CKA_${name}`] as number, value },
    );
  const name = { LABEL: uri.object, ID: uri.id === undefined ? undefined : Buffer.from(uri.id, 'hex') };
  const find = (half: 'PRIVATE' | 'PUBLIC', by: object = name): Buffer | undefined => {
    module.C_FindObjectsInit(session, template({ CLASS: binding[`CKO_${half}_KEY`], ...by }));
    const [key, other] = module.C_FindObjects(session, 2);
    module.C_FindObjectsFinal(session);
    return other ? fail('invalid-argument', 'Several keys in the token fit this URI. Add "id" or "object".') : key;
  };
  const read = (key: Buffer, attribute: string): Buffer =>
    module.C_GetAttributeValue(session, key, [{ type: binding[`CKA_${attribute}`] as number }])[0]?.value as Buffer;

  if (!find('PRIVATE') && request.verb.startsWith('find-or')) {
    // Other tools pair the two halves by their ID.
    const both = { TOKEN: true, KEY_TYPE: binding.CKK_EC, ...name, ID: name.ID ?? Buffer.from(name.LABEL as string) };
    const open = { CLASS: binding.CKO_PUBLIC_KEY, ...both, PRIVATE: false, VERIFY: true, EC_PARAMS: P256 };
    const secret = {
      CLASS: binding.CKO_PRIVATE_KEY,
      ...both,
      PRIVATE: true,
      SIGN: true,
      SENSITIVE: true,
      EXTRACTABLE: false,
    };
    if (request.verb === 'find-or-import') {
      module.C_CreateObject(
        session,
        template({ ...secret, EC_PARAMS: P256, VALUE: Buffer.from(request.scalar, 'hex') }),
      );
      module.C_CreateObject(session, template({ ...open, EC_POINT: Buffer.from(WRAPPED + request.point, 'hex') }));
    } else {
      module.C_GenerateKeyPair(
        session,
        { mechanism: binding.CKM_EC_KEY_PAIR_GEN as number },
        template(open),
        template(secret),
      );
    }
  }
  const key =
    find('PRIVATE') ?? fail('token-missing', 'The token holds no such key. Check "object" and "id" in the URI.');
  if (request.verb === 'sign') {
    module.C_SignInit(session, { mechanism: binding.CKM_ECDSA as number }, key);
    return module.C_Sign(session, Buffer.from(request.digest, 'hex'), Buffer.alloc(256)).toString('hex');
  }
  const half = find('PUBLIC') ?? find('PUBLIC', { ID: read(key, 'ID') });
  if (!half) fail('anchor-failed', "The token lacks this key's public half. Write it there, with the same ID.");
  if (read(half, 'KEY_TYPE').readUInt32LE() !== binding.CKK_EC || !read(half, 'EC_PARAMS').equals(P256)) {
    fail('wrong-curve', 'This key in the token is not on P-256. Name another, or a new one.');
  }
  // The standard wraps the point, and some modules do not.
  const point = read(half, 'EC_POINT');
  return point.subarray(point.length === 65 ? 0 : 2).toString('hex');
}

function explain(error: unknown, { uri, verb }: ModuleRequest): ModuleResponse {
  if (error instanceof SakmpError) return { code: error.code, message: error.message };
  const { message } = error as Error;
  if (/^CKR_PIN_/.test(message)) {
    return {
      code: 'wrong-pin',
      message: `The token refused the PIN (${message}), which was tried once. Correct it in ${uri['pin-source']}.`,
    };
  }
  if (/^CKR_(TOKEN_NOT_|DEVICE_REMOVED|SLOT_ID_)/.test(message)) {
    return {
      code: 'token-missing',
      message: `${uri['module-path']} cannot reach a token (${message}). Check the hardware.`,
    };
  }
  const remedy = verb === 'find-or-import' ? 'It may take no key from outside.' : 'Check the hardware.';
  return { code: 'anchor-failed', message: `The token failed (${message}). ${remedy}` };
}

function run(request: ModuleRequest): ModuleResponse {
  try {
    const binding = loadBinding();
    const module = start(binding, request.uri['module-path']);
    try {
      return { hex: work(binding, module, request) };
    } finally {
      module.C_Finalize();
    }
  } catch (error) {
    return explain(error, request);
  }
}

process.once('message', (request: ModuleRequest) => process.send?.(run(request), () => process.exit()));
