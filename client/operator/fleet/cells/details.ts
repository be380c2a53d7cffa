import { echo, Fault, likePrivateKey } from '../../../../protocol/api/keys/fault.ts';
import { MAX_LABEL_LENGTH, MAX_MARK_LENGTH } from '../../../../protocol/api/limits.ts';
import { fold } from '../../../../protocol/api/matching.ts';
import { hasBareSecret, hasMarkedPrivateKey } from './private-keys.ts';

const DETAILS = {
  label: { name: 'label', most: MAX_LABEL_LENGTH },
  vin: { name: 'VIN', most: MAX_MARK_LENGTH },
  plate: { name: 'plate', most: MAX_MARK_LENGTH },
} as const;

/** The texts that people know a device by. */
export type Detail = keyof typeof DETAILS;

/** Every {@link Detail}. */
export const DETAIL_COLUMNS = Object.keys(DETAILS) as readonly Detail[];

const SPOILED = /^(\d([.,]\d+)?E\+\d+|\d{4}-\d\d-\d\dT[\d:.]+Z|#(N\/A|REF!|VALUE!|NAME\?|DIV\/0!|NUM!|NULL!|#{3,}))$/i;

/** Why a label, VIN or plate may not be sent to the RTA, if there is a reason. */
export function detailFault(detail: Detail, text: string): Fault | undefined {
  const { name, most } = DETAILS[detail];
  if (text.length > MAX_MARK_LENGTH && (hasBareSecret(text) || hasMarkedPrivateKey(text))) return likePrivateKey(name);
  if (text.length > most) {
    return new Fault('too-large', `The ${name} has ${text.length} characters, and may have ${most}. Shorten it.`);
  }
  if (text.includes('\0')) return new Fault('malformed', `The ${name} has a NUL character. Remove it.`);
  if (detail !== 'label' && SPOILED.test(text)) {
    const remedy = 'Format the column as text, and enter it again.';
    return new Fault('ambiguous', `The ${name} ${echo(text)} is what a spreadsheet made of the real one. ${remedy}`);
  }
  return undefined;
}

const PLACEHOLDER =
  /^(NA|NIL|NULL|NONE|NAN|UNDEFINED|UNK|UNKN|UNKNOWN|NOTKNOWN|NOT(AVAILABLE|APPLICABLE|RECORDED|PROVIDED)|MISSING|PENDING|BLANK|EMPTY|TB[ACD]|NO(PLATES?|TAG|VIN|REG)|UNREGISTERED|UNBEKANNT|KEINE?|OHNE|INCONNUE?|DESCONOCID[OA]|SCONOSCIUT[OA]|ONBEKEND|HET|无|不明|未知|0*|X{3,}|9{8,})$/;

/** Whether a cell only says that there is no value, as `N/A`, `unknown` and `???` do. */
export function isPlaceholder(text: string): boolean {
  return PLACEHOLDER.test(fold(text).replace(/[/\\#?*_()[\]<>]/g, ''));
}
