import { divIcon, type LatLngTuple, type Map as LeafletMap, layerGroup, marker, polygon, polyline } from 'leaflet';
import { feature } from 'topojson-client';
import world from 'world-atlas/countries-110m.json' with { type: 'json' };
import { ZOOM } from '../limits.ts';
import { roundValues } from '../plots/frame.tsx';

// Under the tiles, so that it shows wherever there are none.
const PANE = 'backdrop';
const GRID_PIXELS = 140;
// Its outline circles the pole, which this projection cannot show.
const ANTARCTICA = '010';

/** `lon`, moved by whole turns to lie nearest to `near`. */
export function beside(lon: number, near: number): number {
  return lon + 360 * Math.round((near - lon) / 360);
}

/** Natural Earth's countries, each ring in one piece across the antimeridian. */
function outlines(): LatLngTuple[][] {
  const topology = world as unknown as Parameters<typeof feature>[0];
  const countries = feature(topology, 'countries') as unknown as GeoJSON.FeatureCollection<
    GeoJSON.Polygon | GeoJSON.MultiPolygon
  >;
  return countries.features
    .filter(({ id }) => id !== ANTARCTICA)
    .flatMap(({ geometry }) => (geometry.type === 'Polygon' ? geometry.coordinates : geometry.coordinates.flat()))
    .map((ring) => ring.map(([lon = 0, lat = 0]): LatLngTuple => [lat, beside(lon, ring[0]?.[0] ?? 0)]));
}

function degrees(value: number, [positive, negative]: string): string {
  return `${Number(Math.abs(value).toFixed(5))}°${value < 0 ? negative : positive}`;
}

/** Gives a map what it needs with no tiles: countries from afar, and a labelled grid from near. */
export function addBackdrop(map: LeafletMap): void {
  map.createPane(PANE);
  const plain = { pane: PANE, interactive: false };
  const rings = outlines();
  const turns = [-360, 0, 360].flatMap((turn) =>
    rings.map((ring) => [ring.map(([lat, lon]): LatLngTuple => [lat, lon + turn])]),
  );
  const land = polygon(turns, { ...plain, className: 'land', fillRule: 'nonzero' });
  const grid = layerGroup().addTo(map);
  const rule = (from: LatLngTuple, to: LatLngTuple, textContent: string): void => {
    const html = Object.assign(document.createElement('span'), { textContent });
    grid.addLayer(polyline([from, to], { ...plain, className: 'rule' }));
    const icon = divIcon({ html, className: 'rule-name', iconSize: [0, 0] });
    grid.addLayer(marker(from, { ...plain, keyboard: false, icon }));
  };
  map.on('moveend', () => {
    grid.clearLayers();
    if (map.getZoom() <= ZOOM.borders) return void land.addTo(map);
    land.remove();
    const [view, size] = [map.getBounds(), map.getSize()];
    const [west, east, south, north] = [view.getWest(), view.getEast(), view.getSouth(), view.getNorth()];
    for (const lon of roundValues(west, east, size.x / GRID_PIXELS)) {
      rule([north, lon], [south, lon], degrees(beside(lon, 0), 'EW'));
    }
    for (const lat of roundValues(south, north, size.y / GRID_PIXELS)) {
      rule([lat, west], [lat, east], degrees(lat, 'NS'));
    }
  });
}
