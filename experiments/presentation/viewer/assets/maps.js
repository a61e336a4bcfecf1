// A map on a canvas: a ground of coloured pixels, the mice as dots, and tracks and zones above them.
// Dots are written straight into an image, since a chart library takes too long over 25,000 points.
//
// A place is [x, y] in the scenario's units. A share is the same from 0 to 1 across the land, with y
// northwards. A point is [x, y] in CSS pixels from the canvas's top left corner.

import { along, mix, number, palette, rgb } from "./colours.js";

const TOP_LEVEL = 254, OUTSIDE = 255;
const LONGEST_TRUE_SHAPE = 5; // longer, thinner land is stretched
const MOST_ZOOM = 256;
const AREA_OF_A_DOT = 11; // in square pixels; if the mice have less each, only a sample is drawn
const MOST_ROUND_DOTS = 2500; // more are drawn without smoothing, which is far faster
const CLICK_SLACK = 5, PICKING_RADIUS = 14, ROAD_SPACING = 14; // in pixels

/** Return the width over the height with which to draw some land, and whether that is its true shape. */
export function shapeOf({ cells: [columns, rows] }) {
  if (columns * rows === 1) return { ratio: 1.5, isTrue: false };
  const ratio = Math.min(Math.max(columns / rows, 1 / LONGEST_TRUE_SHAPE), LONGEST_TRUE_SHAPE);
  return { ratio, isTrue: ratio === columns / rows };
}

/** The part of the land in view, which all maps share: its centre as a share, and a magnification. */
export class View {
  centre = [0.5, 0.5];
  zoom = 1;

  /** Magnify by a factor about a spot, then shift. Both are in shares of the canvas, from its centre. */
  move(factor, spot = [0, 0], shift = [0, 0]) {
    const zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM), margin = 0.5 / zoom;
    this.centre = this.centre.map((centre, axis) => {
      const moved = centre + spot[axis] / this.zoom - (spot[axis] + shift[axis]) / zoom;
      return Math.min(Math.max(moved, margin), 1 - margin);
    });
    this.zoom = zoom;
  }
}

export class MapCanvas {
  /** `on` has `move()`, and on a map of mice `pick(frame, dot)`, `tool()` and `draw(region)`. */
  constructor(canvas, view, on) {
    Object.assign(this, { canvas, view, on, pointers: new Map(), sketch: null, content: null });
    this.ground = document.createElement("canvas");
    this.overlay = document.createElement("canvas");
    canvas.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
    canvas.addEventListener("pointerdown", (event) => this.onPress(event));
    canvas.addEventListener("pointermove", (event) => this.onDrag(event));
    canvas.addEventListener("pointerup", (event) => this.onRelease(event));
    canvas.addEventListener("pointercancel", (event) => this.onRelease(event));
  }

  /** Draw `content`, and return N if one in N of its dots was drawn. */
  paint(content) {
    const { canvas, view } = this, { land, dots, dark } = (this.content = content);
    this.size = [canvas.clientWidth, canvas.clientHeight];
    const [width, height] = this.size.map((side) => Math.round(side * devicePixelRatio));
    if (!width || !height) return 1;
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const pen = canvas.getContext("2d", { alpha: false }), colours = palette(dark);
    pen.setTransform(width / this.size[0], 0, 0, height / this.size[1], 0, 0);
    pen.lineJoin = pen.lineCap = "round";
    this.paintGround(pen, colours);
    const stride = dots ? this.paintDots(pen) : 1;
    for (const cull of land.culls) {
      const active = cull.start <= content.time && (cull.period || !(cull.end <= content.time));
      this.outline(pen, cull.region, colours.cull, active && dots ? 0.16 : 0, dots ? 2 : 1);
    }
    for (const track of content.tracks ?? []) this.paintTrack(pen, track, colours, 1.2);
    if (content.mouse) this.paintMouse(pen, content.mouse, colours);
    if (this.sketch) this.outline(pen, this.region(), colours.ink, 0.2, 2);
    if (dots && land.cells[0] > 1) this.paintScaleBar(pen, colours);
    canvas.style.touchAction = view.zoom > 1 || this.on.tool?.() ? "none" : "pan-y";
    return stride;
  }

  paintGround(pen, colours) {
    const { land, levels, scale, dots } = this.content, [columns, rows] = land.pixels;
    if (this.tableFor !== colours[scale]) {
      this.tableFor = colours[scale];
      this.table = Array.from({ length: OUTSIDE }, (_, level) => along(colours[scale], level / TOP_LEVEL));
      this.table.push(rgb(colours.outside));
    }
    const image = new ImageData(columns, rows), shading = dots && land.shading;
    const avoided = rgb(colours.avoided), preferred = rgb(colours.preferred);
    for (let pixel = 0; pixel < levels.length; pixel++) {
      let colour = this.table[levels[pixel]];
      const shade = shading ? shading[pixel] : 0;
      if (shade) colour = mix(colour, shade < 0 ? avoided : preferred, 0.55 * Math.sqrt(Math.abs(shade)));
      const at = 4 * ((rows - 1 - Math.floor(pixel / columns)) * columns + (pixel % columns));
      image.data[at] = colour[0];
      image.data[at + 1] = colour[1];
      image.data[at + 2] = colour[2];
      image.data[at + 3] = 255;
    }
    if (this.ground.width !== columns || this.ground.height !== rows) {
      Object.assign(this.ground, { width: columns, height: rows });
    }
    this.ground.getContext("2d").putImageData(image, 0, 0);
    const [left, bottom] = this.point(land.origin); // The last pixels may reach past the land.
    const [right, top] = this.point(land.origin.map((low, axis) => low + land.pixels[axis] * land.pixelSize));
    pen.imageSmoothingEnabled = false;
    pen.drawImage(this.ground, left, top, right - left, bottom - top);
  }

  paintDots(pen) {
    const { dots } = this.content, { width, height } = this.canvas, area = this.size[0] * this.size[1];
    const inView = dots.groups.length / this.view.zoom ** 2;
    const stride = 2 ** Math.min(Math.max(Math.ceil(Math.log2((inView * AREA_OF_A_DOT) / area)), 0), 8);
    const radius = Math.min(Math.max(0.25 * Math.sqrt((area * stride) / (inView + 1)), 1.05), 4.5);
    this.rankLimit = 256 / stride;
    if (inView / stride <= MOST_ROUND_DOTS && radius > 1.5) {
      this.eachDot((dot, x, y) => {
        pen.fillStyle = dots.colours[dots.groups[dot]];
        pen.beginPath();
        pen.arc(x, y, radius, 0, 2 * Math.PI);
        pen.fill();
      });
      return stride;
    }
    if (this.image?.width !== width || this.image.height !== height) {
      this.image = new ImageData(width, height);
      Object.assign(this.overlay, { width, height });
    }
    const pixels = new Uint32Array(this.image.data.buffer).fill(0), ratio = width / this.size[0];
    const packed = new Uint32Array(Uint8Array.from(dots.colours.flatMap((hex) => [...rgb(hex), 255])).buffer);
    const side = Math.max(Math.round(2 * radius * ratio), 2), stamp = [];
    for (let row = 0; row < side; row++) {
      for (let column = 0; column < side; column++) {
        const distance = Math.hypot(row - (side - 1) / 2, column - (side - 1) / 2);
        if (distance <= side / 2) stamp.push(row * width + column);
      }
    }
    this.eachDot((dot, x, y) => {
      const left = Math.min(Math.max((x * ratio - side / 2 + 0.5) | 0, 0), width - side);
      const top = Math.min(Math.max((y * ratio - side / 2 + 0.5) | 0, 0), height - side);
      const colour = packed[dots.groups[dot]], corner = top * width + left;
      for (let i = 0; i < stamp.length; i++) pixels[corner + stamp[i]] = colour;
    });
    this.overlay.getContext("2d").putImageData(this.image, 0, 0);
    pen.drawImage(this.overlay, 0, 0, ...this.size);
    return stride;
  }

  /** Call `visit(dot, x, y)` for each dot that is drawn. Infected mice come last, to lie on top. */
  eachDot(visit) {
    const { places, groups, ranks, onTop } = this.content.dots, [width, height] = this.size;
    const { centre, zoom } = this.view, limit = this.rankLimit;
    const left = width * (0.5 - centre[0] * zoom), across = (width * zoom) / 65535;
    const bottom = height * (0.5 + centre[1] * zoom), up = (height * zoom) / 65535;
    for (const layer of [false, true]) {
      for (let dot = 0; dot < groups.length; dot++) {
        if (ranks[dot] >= limit || onTop[groups[dot]] !== layer) continue;
        const x = left + places[2 * dot] * across, y = bottom - places[2 * dot + 1] * up;
        if (x >= 0 && x <= width && y >= 0 && y <= height) visit(dot, x, y);
      }
    }
  }

  paintTrack(pen, { path, home, radius }, colours, width) {
    const head = this.point(path.at(-1));
    pen.beginPath();
    if (this.content.land.cells.some((count) => count > 1)) {
      for (const place of path) pen.lineTo(...this.point(place));
      if (radius) this.addDisc(pen, home, radius);
    }
    pen.moveTo(head[0] + 4 * width, head[1]);
    pen.arc(...head, 4 * width, 0, 2 * Math.PI);
    this.strokeWithHalo(pen, colours, width);
  }

  paintMouse(pen, { track, infectedAt }, colours) {
    this.paintTrack(pen, track, colours, 2);
    if (!infectedAt) return;
    const [x, y] = this.point(infectedAt);
    pen.beginPath();
    for (const slope of [-5, 5]) {
      pen.moveTo(x - 5, y - slope);
      pen.lineTo(x + 5, y + slope);
    }
    this.strokeWithHalo(pen, colours, 2);
  }

  paintScaleBar(pen, colours) {
    const { land, lengthUnit } = this.content, [width, height] = this.size;
    const quarter = land.extent[0] / this.view.zoom / 4, power = 10 ** Math.floor(Math.log10(quarter));
    const length = power * [5, 2, 1].find((digit) => digit * power <= quarter);
    pen.beginPath();
    pen.moveTo(10, height - 9);
    pen.lineTo(10 + (length / quarter) * (width / 4), height - 9);
    this.strokeWithHalo(pen, colours, 2);
    Object.assign(pen, { font: "500 12px Roboto, sans-serif", strokeStyle: colours.halo, lineWidth: 4 });
    pen.fillStyle = colours.ink;
    const label = `${number(length)} ${lengthUnit ?? ""}`;
    pen.strokeText(label, 10, height - 15);
    pen.fillText(label, 10, height - 15);
  }

  strokeWithHalo(pen, colours, width) {
    for (const [strokeStyle, lineWidth] of [[colours.halo, width + 2.5], [colours.ink, width]]) {
      Object.assign(pen, { strokeStyle, lineWidth }).stroke();
    }
  }

  /** Draw a region of a scenario with a dashed edge, filled with this opacity. */
  outline(pen, { disc, rectangle, river, width }, colour, opacity, lineWidth) {
    pen.save();
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, globalAlpha: opacity }).beginPath();
    if (disc) this.addDisc(pen, disc.slice(0, 2), disc[2]);
    const [x0, y0, x1, y1] = rectangle ?? [];
    const corners = rectangle && [[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]];
    for (const place of river ?? corners ?? []) pen.lineTo(...this.point(place));
    if (river) Object.assign(pen, { lineWidth: width * this.pixelsPerLength()[0] }).stroke();
    else pen.fill();
    Object.assign(pen, { globalAlpha: 1, lineWidth }).setLineDash([5, 5]);
    pen.stroke();
    pen.restore();
  }

  addDisc(pen, centre, radius) {
    const [x, y] = this.point(centre), [across, up] = this.pixelsPerLength().map((scale) => scale * radius);
    pen.moveTo(x + across, y);
    pen.ellipse(x, y, across, up, 0, 0, 2 * Math.PI);
  }

  pixelsPerLength() {
    return this.size.map((side, axis) => (side * this.view.zoom) / this.content.land.extent[axis]);
  }

  /** Return the point at which a place is drawn. */
  point(place) {
    const { origin, extent } = this.content.land, { centre, zoom } = this.view;
    const [x, y] = place.map((value, axis) => ((value - origin[axis]) / extent[axis] - centre[axis]) * zoom);
    return [this.size[0] * (0.5 + x), this.size[1] * (0.5 - y)];
  }

  /** Return a point in shares of the canvas, from its centre and with y upwards. */
  spot([x, y]) {
    return [x / this.size[0] - 0.5, 0.5 - y / this.size[1]];
  }

  /** Return the place on the land that is nearest to a point, to about a hundredth of a cell. */
  place(point) {
    const { origin, extent } = this.content.land, { centre, zoom } = this.view;
    return this.spot(point).map((spot, axis) => {
      const share = Math.min(Math.max(centre[axis] + spot / zoom, 0), 1);
      return this.rounded(origin[axis] + share * extent[axis]);
    });
  }

  /** Move a road's end that is almost on the land's edge onto it, so that no gap is left. */
  snapped(place) {
    const { origin, extent } = this.content.land, scales = this.pixelsPerLength();
    return place.map((value, axis) => {
      const edges = [origin[axis], origin[axis] + extent[axis]];
      return edges.find((edge) => Math.abs(edge - value) * scales[axis] < ROAD_SPACING) ?? value;
    });
  }

  rounded(length) {
    const { extent, cells } = this.content.land;
    return Number(length.toFixed(Math.max(0, 2 - Math.floor(Math.log10(extent[0] / cells[0])))));
  }

  /** Return the sketch as a region of a scenario. It is never too small to hold a cell's centre. */
  region() {
    const { pixelSize } = this.content.land, { places, isLine } = this.sketch;
    if (isLine) {
      const river = places.map((place, i) => (i && i < places.length - 1 ? place : this.snapped(place)));
      return { river, width: pixelSize };
    }
    const [x, y] = places[0], [toX, toY] = places.at(-1);
    return { disc: [x, y, this.rounded(Math.max(Math.hypot(toX - x, toY - y), 0.75 * pixelSize))] };
  }

  pointOf(event) {
    const box = this.canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  onWheel(event) {
    if (!this.content || (event.deltaY > 0 && this.view.zoom === 1)) return; // The page scrolls.
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    this.view.move(Math.exp(-pixels / 300), this.spot(this.pointOf(event)));
    this.on.move();
  }

  onPress(event) {
    if (!this.content || event.button) return;
    const point = this.pointOf(event), tool = this.on.tool?.();
    this.canvas.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, point);
    const alone = this.pointers.size === 1;
    this.press = alone ? { point, frame: this.content.frame, dot: this.dotNear(point) } : null;
    this.sketch = alone && tool ? { isLine: tool === "road", places: [point, point].map((p) => this.place(p)) } : null;
  }

  onDrag(event) {
    const before = this.pointers.get(event.pointerId), point = this.pointOf(event);
    if (!before) return;
    if (this.press && distance(point, this.press.point) > CLICK_SLACK) this.press = null;
    if (this.press) return;
    this.pointers.set(event.pointerId, point);
    if (this.sketch) {
      const { places, isLine } = this.sketch;
      places[places.length - 1] = this.place(point);
      const bend = distance(...places.slice(-2).map((place) => this.point(place))) > ROAD_SPACING;
      if (isLine && bend) places.push(places.at(-1));
    } else { // One finger pans, and two also zoom.
      const other = [...this.pointers].find(([id]) => id !== event.pointerId)?.[1];
      const [from, to] = [before, point].map((p) => this.spot(other ? mix(p, other, 0.5) : p));
      const factor = other ? distance(point, other) / Math.max(distance(before, other), 1) : 1;
      this.view.move(factor, from, [to[0] - from[0], to[1] - from[1]]);
    }
    this.on.move();
  }

  onRelease(event) {
    if (!this.pointers.delete(event.pointerId)) return;
    if (event.type === "pointerup") {
      if (this.sketch && !(this.press && this.sketch.isLine)) this.on.draw(this.region());
      else if (this.press && !this.sketch) this.on.pick?.(this.press.frame, this.press.dot);
    }
    this.sketch = this.press = null;
    this.on.move();
  }

  /** Return the index of the drawn dot that is nearest to a point, or −1 if none is near. */
  dotNear([x, y]) {
    let nearest = -1, least = PICKING_RADIUS;
    if (!this.content.dots) return nearest;
    this.eachDot((dot, dotX, dotY) => {
      const gap = Math.hypot(dotX - x, dotY - y);
      if (gap < least) [nearest, least] = [dot, gap];
    });
    return nearest;
  }
}

const distance = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);
