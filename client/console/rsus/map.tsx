import { map as createMap, divIcon, type Map as LeafletMap, layerGroup, marker, tileLayer } from 'leaflet';
import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import Supercluster from 'supercluster';
import type { RsuStanding } from '../../../protocol/api/status.ts';
import { RSU_STATES } from '../../../protocol/api/terms.ts';
import type { Position } from '../../../protocol/core/place.ts';
import { CLUSTER_PIXELS, NAMED_AT_ONCE, ZOOM } from '../limits.ts';
import { Button } from '../parts/elements/button.tsx';
import { Notice } from '../parts/elements/notice.tsx';
import { FEED_TONES } from '../parts/registry/device.tsx';
import { RsuLine } from '../parts/registry/rsu-connection.tsx';
import { count, distance, number } from '../wording.ts';
import { addBackdrop, beside } from './backdrop.ts';

/** An RSU that has a position. */
export type Placed = RsuStanding & { readonly position: Position };

type Tally = Record<RsuStanding['state'], number>;

const SCALE_PIXELS = 100;
const TILE_PIXELS = 256;
const { tiles, attribution, tileFault } = document.documentElement.dataset;
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact' });

function element(className: string, title: string, textContent = ''): HTMLElement {
  return Object.assign(document.createElement('span'), { className, title, textContent });
}

/** A count in a ring that shows its states. A single RSU in trouble among thousands still gets a slice. */
function ring(tally: Tally, total: number): HTMLElement {
  const states = RSU_STATES.filter((state) => tally[state] > 0).map((state) => `${number(tally[state])} ${state}`);
  const made = element('cluster', `${count(total, 'RSU')}: ${states.join(', ')}`, COMPACT.format(total));
  const slice = (state: keyof Tally): number => tally[state] && Math.max(tally[state], total / 12);
  const whole = slice('online') + slice('lagging') + slice('offline');
  made.style.setProperty('--offline', `${slice('offline') / whole}turn`);
  made.style.setProperty('--lagging', `${(slice('offline') + slice('lagging')) / whole}turn`);
  return made;
}

function fit(map: LeafletMap, rsus: readonly Placed[]): void {
  const first = rsus[0]?.position;
  if (!first) return void map.fitWorld();
  let [south, north, west, east] = [first.lat, first.lat, first.lon, first.lon];
  for (const { position } of rsus) {
    const lon = beside(position.lon, first.lon);
    [south, north] = [Math.min(south, position.lat), Math.max(north, position.lat)];
    [west, east] = [Math.min(west, lon), Math.max(east, lon)];
  }
  const corners: [number, number][] = [
    [south, west],
    [north, east],
  ];
  map.fitBounds(corners, { padding: [40, 40], maxZoom: ZOOM.fitted, animate: false });
}

/** Draws what is in view after every move, until the function that it returns is called. */
function plot(map: LeafletMap, rsus: readonly Placed[], choose: (rsus: Placed[]) => void): () => void {
  const index = new Supercluster<Placed, Tally>({
    radius: CLUSTER_PIXELS,
    extent: TILE_PIXELS,
    maxZoom: ZOOM.most,
    map: ({ state }) => ({ online: 0, lagging: 0, offline: 0, [state]: 1 }),
    reduce(sum, part) {
      for (const state of RSU_STATES) sum[state] += part[state];
    },
  }).load(
    rsus.map((properties) => ({
      type: 'Feature',
      properties,
      geometry: { type: 'Point', coordinates: [properties.position.lon, properties.position.lat] },
    })),
  );
  const open = (cluster: number, at: [number, number]): void => {
    const zoom = index.getClusterExpansionZoom(cluster);
    if (zoom <= ZOOM.most) map.setView(at, zoom);
    // No zoom parts RSUs on one mast.
    else choose(index.getLeaves(cluster, NAMED_AT_ONCE).map(({ properties }) => properties));
  };
  const layer = layerGroup().addTo(map);
  const draw = (): void => {
    layer.clearLayers();
    const view = map.getBounds().pad(0.2);
    const found = index.getClusters([view.getWest(), view.getSouth(), view.getEast(), view.getNorth()], map.getZoom());
    for (const { geometry, properties: it } of found) {
      const [lon = 0, lat = 0] = geometry.coordinates;
      const at: [number, number] = [lat, beside(lon, map.getCenter().lng)];
      const html =
        'cluster' in it
          ? ring(it, it.point_count)
          : element(`pin ${FEED_TONES[it.state]}`, `${it.id} ${it.label ?? ''}: ${it.state}`);
      // The table is the keyboard's way to an RSU.
      marker(at, { icon: divIcon({ html, className: 'spot', iconSize: [28, 28] }), keyboard: false })
        .on('click', () => ('cluster' in it ? open(it.cluster_id, at) : choose([it])))
        .addTo(layer);
    }
  };
  map.on('moveend', draw);
  draw();
  return () => {
    map.off('moveend', draw);
    layer.remove();
  };
}

/** A round distance, and its length on the screen at the middle of the view. */
function scaleOf(map: LeafletMap): { metres: number; pixels: number } {
  const middle = map.getSize().divideBy(2);
  const pixel = map.distance(map.containerPointToLatLng(middle), map.containerPointToLatLng(middle.add([1, 0])));
  const unit = 10 ** Math.floor(Math.log10(pixel * SCALE_PIXELS));
  const metres = unit * ([5, 2].find((step) => step * unit <= pixel * SCALE_PIXELS) ?? 1);
  return { metres, pixels: metres / pixel };
}

/** RSUs on a map, in clusters. The controls are ours, because Leaflet's make markup from strings. */
export function RsuMap({ rsus }: { rsus: readonly Placed[] }): VNode {
  const box = useRef<HTMLElement>(null);
  const [map, setMap] = useState<LeafletMap>();
  const [scale, setScale] = useState({ metres: 0, pixels: 0 });
  const [chosen, setChosen] = useState<ReadonlySet<string>>();
  const [fault, setFault] = useState(tileFault);
  useEffect(() => {
    const made = createMap(box.current as HTMLElement, {
      zoomControl: false,
      attributionControl: false,
      scrollWheelZoom: false,
      // An animation that outlives its page throws.
      zoomAnimation: false,
      worldCopyJump: true,
      maxZoom: ZOOM.most,
    });
    addBackdrop(made);
    if (tiles) {
      // Tile servers ask to know the site. The rest of the address may hold a search.
      tileLayer(tiles, { referrerPolicy: 'strict-origin' })
        .on('loading', () => setFault(undefined))
        .on('tileerror', () => setFault('Some tiles did not load. Check MAP_TILES.'))
        .addTo(made);
    }
    // The wheel scrolls the page until the map has been chosen.
    made.on('focus', () => made.scrollWheelZoom.enable()).on('blur', () => made.scrollWheelZoom.disable());
    made.on('moveend', () => setScale(scaleOf(made))).on('click', () => setChosen(undefined));
    fit(made, rsus);
    setMap(made);
    return () => void made.remove();
  }, []);
  useEffect(() => map && plot(map, rsus, (some) => setChosen(new Set(some.map(({ id }) => id)))), [map, rsus]);
  const named = chosen ? rsus.filter(({ id }) => chosen.has(id)) : [];
  return (
    <>
      {fault && <Notice tone="warn">{fault}</Notice>}
      <div class="map">
        <section ref={box} aria-label="Map of the RSUs. Arrow keys move it, and plus and minus zoom." />
        <div class="map-buttons">
          <Button icon="plus" aria-label="Zoom in" title="Zoom in" onClick={() => map?.zoomIn()} />
          <Button icon="minus" aria-label="Zoom out" title="Zoom out" onClick={() => map?.zoomOut()} />
          <Button icon="frame" aria-label="Show all" title="Show all" onClick={() => map && fit(map, rsus)} />
        </div>
        <div class="map-foot">
          <span class="map-scale" style={{ width: `${scale.pixels}px` }}>
            {distance(scale.metres)}
          </span>
          <span>{tiles ? attribution : 'Borders: Natural Earth'}</span>
        </div>
        {named.length > 0 && (
          <ul class="card map-chosen" aria-label="Chosen on the map">
            {named.map((rsu) => (
              <RsuLine key={rsu.id} rsu={rsu} />
            ))}
          </ul>
        )}
      </div>
    </>
  );
}
