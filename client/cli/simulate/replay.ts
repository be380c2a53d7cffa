import type { Point } from '../../simulator/traffic/trace.ts';

/** What the report's map shows. */
export interface MapAnimation {
  readonly duration: number;
  readonly range: number;
  readonly rsus: readonly Point[];
  /** `places` holds a vehicle's number, x and y, then the next one's. */
  readonly frames: readonly { readonly time: number; readonly places: readonly number[] }[];
  /** `learnt` is by vehicle, and null for never. */
  readonly revocations: readonly { vehicle: number; time: number; learnt: readonly (number | null)[] }[];
  /** The moment to open at. */
  readonly poster: number;
}

/** Runs in the report's page, which gets this function's text. So it can refer to nothing outside itself. */
export function replay({ duration, range, rsus, frames, revocations, poster }: MapAnimation): void {
  const element = <Found extends HTMLElement>(id: string): Found => document.getElementById(id) as Found;
  const [canvas, slider, button] = [
    element<HTMLCanvasElement>('map'),
    element<HTMLInputElement>('time'),
    element('play'),
  ];
  const pen = canvas.getContext('2d') as CanvasRenderingContext2D;
  const colours = { road: '#263145', knows: '#4fd39a', unaware: '#f3b949', calm: '#8fa0ba', revoked: '#ff5f57' };
  const placed = frames.map(({ places }) => {
    const points = new Map<number, Point>();
    for (let at = 0; at < places.length; at += 3) {
      const [vehicle = 0, x = 0, y = 0] = places.slice(at, at + 3);
      points.set(vehicle, { x, y });
    }
    return points;
  });
  const size = { x: 1, y: 1 };
  for (const points of placed) {
    for (const { x, y } of points.values()) [size.x, size.y] = [Math.max(size.x, x), Math.max(size.y, y)];
  }
  const roads = document.createElement('canvas');
  let [now, isPlaying, scale, left, bottom] = [poster, false, 1, 0, 0];
  const onScreen = ({ x, y }: Point): [number, number] => [left + x * scale, bottom - y * scale];
  const disc = (point: Point, radius: number, colour: string): void => {
    pen.beginPath();
    pen.arc(...onScreen(point), radius, 0, 2 * Math.PI);
    pen.fillStyle = colour;
    pen.fill();
  };

  function layOut(): void {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    scale = Math.min((width - 48) / size.x, (height - 48) / size.y);
    [left, bottom] = [(width - size.x * scale) / 2, (height + size.y * scale) / 2];
    const ink = roads.getContext('2d') as CanvasRenderingContext2D;
    for (const context of [ink, pen]) {
      Object.assign(context.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
      context.scale(devicePixelRatio, devicePixelRatio);
    }
    Object.assign(ink, { strokeStyle: colours.road, lineWidth: 6, lineCap: 'round' });
    for (const [at, points] of placed.entries()) {
      ink.beginPath();
      for (const [vehicle, from] of points) {
        const to = placed[at + 1]?.get(vehicle) ?? from;
        ink.moveTo(...onScreen(from));
        // SUMO moves a vehicle that is stuck to another road.
        ink.lineTo(...onScreen(Math.hypot(to.x - from.x, to.y - from.y) < 120 ? to : from));
      }
      ink.stroke();
    }
    const metres = 10 ** Math.floor(Math.log10(width / 4 / scale));
    Object.assign(ink, { fillStyle: colours.calm, font: '12px system-ui, sans-serif' });
    ink.fillRect(16, height - 16, metres * scale, 2);
    ink.fillText(metres < 1000 ? `${metres} m` : `${metres / 1000} km`, 16, height - 22);
    draw();
  }

  function draw(): void {
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.drawImage(roads, 0, 0, canvas.clientWidth, canvas.clientHeight);
    for (const rsu of rsus) disc(rsu, range * scale, '#6ea3ff26');
    const at = Math.max(
      0,
      frames.findLastIndex(({ time }) => time <= now),
    );
    const [from, to] = [frames[at]?.time ?? 0, frames[at + 1]?.time ?? duration];
    const share = (now - from) / (to - from);
    const past = revocations.filter(({ time }) => time <= now);
    const [latest, offenders] = [past.at(-1), [] as Point[]];
    let [knowing, present] = [0, 0];
    for (const [vehicle, { x, y }] of placed[at] ?? []) {
      const next = placed[at + 1]?.get(vehicle) ?? { x, y };
      const point = { x: x + share * (next.x - x), y: y + share * (next.y - y) };
      const since = now - (latest?.learnt[vehicle] ?? Infinity);
      if (past.some((revocation) => revocation.vehicle === vehicle)) offenders.push(point);
      else if (!latest || revocations.some((other) => other.vehicle === vehicle)) disc(point, 3, colours.calm);
      else {
        [present, knowing] = [present + 1, knowing + Number(since >= 0)];
        if (since >= 0 && since < 150) disc(point, 5 + since / 20, '#4fd39a22');
        disc(point, 3, since >= 0 ? colours.knows : colours.unaware);
      }
    }
    for (const point of offenders) {
      disc(point, 12, '#ff5f5755');
      disc(point, 5, colours.revoked);
    }
    for (const [x, y] of rsus.map(onScreen)) {
      pen.fillStyle = '#ffffff';
      pen.fillRect(x - 5, y - 5, 10, 10);
    }
    const age = now - (latest?.time ?? 0);
    const ago = age < 1000 ? `${Math.round(age)} ms` : `${(age / 1000).toFixed(1)} s`;
    element('state').textContent = latest ? `${ago} after revocation ${past.length}` : 'Before the first revocation';
    element('count').textContent = latest ? `${knowing} of ${present} vehicles know` : '';
    element('clock').textContent = `${(now / 1000).toFixed(2)} s`;
    slider.value = String(now);
  }

  /** Slow just after a revocation, and fast between them. */
  function advance(before: number, time: number): void {
    if (!isPlaying) return;
    const isNews = revocations.some((it) => now >= it.time && now < it.time + 1500);
    const next = revocations.find((it) => it.time > now)?.time ?? duration;
    now = Math.min(next, now + Math.max(0, time - before) * (isNews ? 0.25 : duration / 20_000));
    draw();
    if (now < duration) requestAnimationFrame((later) => advance(time, later));
    else play(false);
  }

  function play(isOn: boolean): void {
    const starts = isOn && !isPlaying;
    isPlaying = isOn;
    button.textContent = isOn ? 'Pause' : 'Play';
    if (starts && (now >= duration || now === poster)) now = 0;
    if (starts) requestAnimationFrame((time) => advance(time, time));
  }

  button.onclick = () => play(!isPlaying);
  slider.oninput = () => {
    now = Number(slider.value);
    draw();
  };
  for (const [at, { time }] of revocations.entries()) {
    element(`revocation-${at}`).onclick = () => {
      now = time;
      play(true);
    };
  }
  new ResizeObserver(layOut).observe(canvas);
}
