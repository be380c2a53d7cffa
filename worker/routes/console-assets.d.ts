/** The console's script, styles and icon, from scripts/build-console.js. Each name holds a hash of its text. */
export declare const assets: Readonly<Record<'js' | 'css' | 'svg', { readonly name: string; readonly text: string }>>;
