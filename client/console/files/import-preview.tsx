import type { VNode } from 'preact';
import { compress } from '../../../protocol/api/keys/spelling.ts';
import { detailsText } from '../../operator/fleet/corrections.ts';
import type { CheckedImport } from '../../operator/fleet/import.ts';
import { DeviceLink, Marks } from '../parts/registry/device.tsx';
import { coordinates, number } from '../wording.ts';

/** The first rows as they were read, and the corrections, for a person to check. */
export function ImportPreview({ checked: { sample, corrections, outdated } }: { checked: CheckedImport }): VNode {
  return (
    <>
      {sample.length > 0 && (
        <>
          <h3>The first rows, as they were read</h3>
          <ul class="inset breakable" aria-label="First rows">
            {sample.map(({ file, row, key, plate, label, vin, position }) => (
              <li key={key} class="stack tight">
                <div class="row">
                  <span class="muted">{file ? `${file}, row ${row}` : `Row ${row}`}</span>
                  <Marks plate={plate} label={label} />
                </div>
                <div class="row spaced muted small">
                  {vin && (
                    <span>
                      VIN <bdi class="mono">{vin}</bdi>
                    </span>
                  )}
                  {position && <span>At {coordinates(position)}</span>}
                  <span>
                    Public key <span class="mono">{compress(key).slice(0, 12)}…</span>
                  </span>
                </div>
              </li>
            ))}
          </ul>
        </>
      )}
      {outdated > 0 && (
        <>
          <h3>Details to update</h3>
          {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it */}
          <ul class="inset scrolls breakable" aria-label="Updates" tabIndex={0}>
            {corrections.map(({ id, from, to }) => (
              <li key={id}>
                <DeviceLink id={id} />: <bdi>{detailsText(from)}</bdi> → <bdi>{detailsText(to)}</bdi>
              </li>
            ))}
            {outdated > corrections.length && <li class="muted">and {number(outdated - corrections.length)} more</li>}
          </ul>
        </>
      )}
    </>
  );
}
