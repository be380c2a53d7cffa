import { Option } from 'commander';

/** `--note`, which every change takes. */
export function noteOption(): Option {
  return new Option('--note <text>', 'a remark for the audit log');
}
