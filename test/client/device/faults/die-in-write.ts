// Loaded with --import into a real `sakmp` process. The first write to a file whose name ends in DIE_FILE gets only
// DIE_SHARE of its bytes out, and then the process takes SIGKILL. A kill from outside would mostly miss the store.
import files from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';

const { open } = files;
files.open = async (path, ...rest) => {
  const file = await open(path, ...rest);
  if (!String(path).endsWith(process.env.DIE_FILE)) return file;
  file.writeFile = async (bytes) => {
    await file.write(bytes.subarray(0, Math.round(bytes.length * Number(process.env.DIE_SHARE))));
    process.kill(process.pid, 'SIGKILL');
  };
  return file;
};
syncBuiltinESMExports();
