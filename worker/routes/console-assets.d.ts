/** The texts of the console's scripts, styles and icon, from scripts/build-console.js. Each name holds a hash of its text. */
export declare const assets: Readonly<Record<string, string>>;
