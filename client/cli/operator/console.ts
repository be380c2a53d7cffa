import type { Command } from 'commander';
import { operator, rtaUrl } from '../core/connection.ts';
import { hint, print } from '../core/output.ts';
import { command } from '../core/program.ts';

/** `sakmp console`. */
export function addConsole(program: Command): void {
  command(program, 'console', 'make a link that signs you in to the console', 'sakmp console').action(async () => {
    const link = await operator().createSignInLink();
    // Behind a proxy the RTA does not know its own address.
    const { origin, pathname } = new URL(rtaUrl());
    const url = `${origin}${pathname.replace(/\/+$/, '')}/console/${new URL(link.url).hash}`;
    print({ ...link, url }, url);
    hint(`Open it in a browser. It works once, until ${link.expires}.`);
  });
}

/** `sakmp whoami`. */
export function addWhoami(program: Command): void {
  command(program, 'whoami', 'show whose token SAKMP_TOKEN is, and its role', 'sakmp whoami').action(async () => {
    const { name, role, expires } = await operator().whoami();
    print({ name, role, expires }, `${name}, with the role ${role}${expires ? `, until ${expires}` : ''}.`);
  });
}
