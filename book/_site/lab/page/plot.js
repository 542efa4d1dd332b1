/** Axes in SVG, and the marks that the charts share. Colours come from the style sheet. */

import { printed, svg, update } from "./dom.js";

/**
 * @typedef {object} Axis
 * @property {number} min
 * @property {number} max
 * @property {string} label
 * @property {number[]} [ticks] if not the multiples of a round step
 * @property {boolean} [log]
 */
/** @typedef {[number, number]} Pixel */

/** @param {Axis} axis @param {number} most the ticks that there is room for */
function ticksOf({ min, max, ticks, log }, most) {
  if (ticks) return ticks;
  const [low, high] = log ? [min, max].map(Math.log10) : [min, max];
  const steps = log ? [1, 2, 3, 4] : [1, 2, 4, 8, 16, 32, 64];
  const step = steps.find((each) => (high - low) / each <= most) ?? high - low;
  const found = [];
  for (let k = Math.ceil(low / step - 1e-9); k <= high / step + 1e-9; k++) found.push(k * step);
  return log ? found.map((power) => 10 ** power) : found;
}

/** @param {number} value @param {Axis} axis */
function tickLabel(value, { log }) {
  if (!log || value === 1 || value === 10) return [printed(value)];
  return ["10", svg("tspan", { dy: -5 }, printed(Math.round(Math.log10(value))))];
}

/** @param {Axis} axis @param {number} from @param {number} to in pixels */
function scale({ min, max, log }, from, to) {
  const warp = log ? Math.log : Number;
  const slope = (to - from) / (warp(max) - warp(min));
  return (/** @type {number} */ value) => from + slope * (warp(value) - warp(min));
}

export class Plot {
  /**
   * @param {HTMLElement} host which gives the size
   * @param {() => void} redraw called when that size changes
   */
  constructor(host, redraw, { left = 44, right = 10, square = false } = {}) {
    this.host = host;
    this.margins = { left, right, top: 8, bottom: 38, square };
    this.size = [host.clientWidth, host.clientHeight];
    this.box = { left: 0, right: 0, top: 0, bottom: 0 };
    /** From a value to its pixel. @type {(value: number) => number} */
    this.x = Number;
    /** @type {(value: number) => number} */
    this.y = Number;
    this.drawn = "";
    this.axes = svg("g", { class: "lab-axes" });
    this.marks = svg("g", { class: "lab-marks" });
    this.picture = host.appendChild(svg("svg", { "aria-hidden": "true" }, this.axes, this.marks));
    new ResizeObserver(() => {
      this.size = [host.clientWidth, host.clientHeight];
      redraw();
    }).observe(host);
  }

  /** Set the scales, and draw the axes if they have changed. @param {Axis} x @param {Axis} y */
  frame(x, y) {
    const wanted = JSON.stringify([x, y, this.size]);
    if (wanted === this.drawn) return false;
    this.drawn = wanted;
    Object.assign(this.picture.style, { width: `${this.size[0]}px`, height: `${this.size[1]}px` });
    const { left, top, square } = this.margins;
    let right = Math.max(this.size[0] - this.margins.right, left + 1);
    let bottom = Math.max(this.size[1] - this.margins.bottom, top + 1);
    if (square) {
      const side = Math.min(right - left, bottom - top);
      [right, bottom] = [left + side, top + side];
    }
    this.box = { left, right, top, bottom };
    this.x = scale(x, left, right);
    this.y = scale(y, bottom, top);

    const across = ticksOf(x, (right - left) / 32);
    const up = ticksOf(y, (bottom - top) / 22);
    const grid = [
      ...across.map((tick) => `M${this.x(tick)} ${top}V${bottom}`),
      ...up.map((tick) => `M${left} ${this.y(tick)}H${right}`),
    ];
    const sideways = `translate(11 ${(top + bottom) / 2}) rotate(-90)`;
    this.axes.replaceChildren(
      svg("rect", { x: left, y: top, width: right - left, height: bottom - top }),
      svg("path", { d: grid.join("") }),
      ...across.map((tick) => svg("text", { x: this.x(tick), y: bottom + 16 }, printed(tick))),
      ...up.map((tick) =>
        svg("text", { class: "lab-end", x: left - 6, y: this.y(tick) + 4 }, ...tickLabel(tick, y)),
      ),
      svg("text", { class: "lab-label", x: (left + right) / 2, y: bottom + 33 }, x.label),
      svg("text", { class: "lab-label", transform: sideways }, y.label),
    );
    return true;
  }

  /** @param {import("./dom.js").Mark[]} marks */
  show(...marks) {
    update(this.marks, marks);
  }

  /** A line that ends where it leaves the bottom of the chart. @param {Pixel[]} pixels */
  line(pixels) {
    const floor = this.box.bottom;
    return pixels
      .slice(1)
      .map((to, i) => {
        const [upper, lower] = [pixels[i], to].sort((a, b) => a[1] - b[1]);
        if (upper[1] > floor) return "";
        const share = lower[1] > floor ? (floor - upper[1]) / (lower[1] - upper[1]) : 1;
        return `M${upper}L${upper[0] + share * (lower[0] - upper[0])} ${Math.min(lower[1], floor)}`;
      })
      .join("");
  }

  /**
   * A detector's markers, with the book's shapes. An arrow stands for a value below the chart.
   * @param {number} curve @param {number} damping @param {Pixel[]} pixels
   */
  markers(curve, damping, pixels, classes = "") {
    const { bottom } = this.box;
    const two = damping < 1 ? "m0 -5.5l5.5 9.5h-11z" : "m0 -5l5 5l-5 5l-5 -5z";
    const marks = pixels
      .filter(([, y]) => y <= bottom)
      .map(([x, y]) => (curve ? `M${x} ${y}${two}` : circle(x, y, 4)));
    // The two detectors' arrows stand side by side.
    const arrows = pixels
      .filter(([, y]) => y > bottom)
      .map(([x]) => `M${x + 8 * curve - 4} ${bottom - 12}v10m-3 -4l3 4l3 -4`);
    return [
      shape(`lab-markers lab-curve-${curve} ${classes}`, marks),
      shape(`lab-arrows lab-curve-${curve}`, arrows),
    ];
  }
}

/** @param {number} x @param {number} y @param {number} r */
export function circle(x, y, r) {
  return `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
}

/** @param {string} classes @param {string | string[]} outline */
export function shape(classes, outline) {
  return { tag: "path", attributes: { class: classes, d: [outline].flat().join("") } };
}

/** @param {string} classes @param {Pixel} pixel @param {string} text */
export function words(classes, [x, y], text) {
  return { tag: "text", attributes: { class: classes, x, y }, text };
}
