/** BPSK and square QAM, Gray mapped and of unit energy, handled one real axis at a time. */

import { erfc, gaussLegendre } from "./special.js";
import { zeros } from "./vectors.js";

/** @import { Vector } from "./vectors.js" */

const QUADRATURE = gaussLegendre(64);

/** The bits in which the Gray labels of two levels differ. @param {number} a @param {number} b */
function bitsApart(a, b) {
  let count = 0;
  for (let gray = a ^ b ^ ((a ^ b) >> 1); gray; gray >>= 1) count += gray & 1;
  return count;
}

export class Constellation {
  /** @param {string} label @param {number} bitsPerAxis @param {("re" | "im")[]} axes */
  constructor(label, bitsPerAxis, axes = ["re", "im"]) {
    this.label = label;
    this.axes = axes;
    this.bits = bitsPerAxis * axes.length;
    this.count = 2 ** bitsPerAxis;
    this.spacing = Math.sqrt(12 / (axes.length * (this.count ** 2 - 1)));
    this.levels = Array.from(
      { length: this.count },
      (_, k) => (k - (this.count - 1) / 2) * this.spacing,
    );
  }

  /** Equally likely symbols. @param {() => number} uniform @param {number} length */
  draw(uniform, length) {
    const x = zeros(length);
    for (const axis of this.axes) {
      for (let i = 0; i < length; i++) x[axis][i] = this.levels[Math.floor(uniform() * this.count)];
    }
    return x;
  }

  /** The index of the level nearest to a value. @param {number} value */
  nearest(value) {
    return Math.min(Math.max(Math.floor(value / this.spacing + this.count / 2), 0), this.count - 1);
  }

  /** Each symbol's wrong bits. @param {Vector} estimates @param {Vector} sent */
  bitErrors(estimates, sent) {
    const errors = new Uint8Array(sent.re.length);
    for (const axis of this.axes) {
      const [seen, truth] = [estimates[axis], sent[axis]];
      for (let i = 0; i < errors.length; i++) {
        if (Math.abs(seen[i] - truth[i]) < this.spacing / 2) continue;
        errors[i] += bitsApart(this.nearest(seen[i]), this.nearest(truth[i]));
      }
    }
    return errors;
  }

  /**
   * One axis of (16)-(18), from moments about the nearest level, which do not cancel.
   * `total` is the sum of the levels' likelihoods over that of the nearest.
   * @param {number} value @param {number} noise the complex noise variance
   */
  weigh(value, noise) {
    const nearest = this.nearest(value);
    const offset = value - this.levels[nearest];
    let total = 1;
    let first = 0;
    let second = 0;
    for (let k = 0; k < this.count; k++) {
      const step = (k - nearest) * this.spacing;
      const exponent = (step * (2 * offset - step)) / noise;
      if (k === nearest || exponent < -60) continue;
      const weight = Math.exp(exponent);
      total += weight;
      first += weight * step;
      second += weight * step * step;
    }
    const shift = first / total;
    const variance = second / total - shift * shift;
    return { mean: this.levels[nearest] + shift, variance, offset, total };
  }

  /**
   * The symbol detector, (16)-(18): each symbol's mean, and their average variance.
   * @param {import("./detectors.js").Message} message
   */
  posterior({ mean: estimates, variance: noise }) {
    const mean = zeros(estimates.re.length);
    let sum = 0;
    for (const axis of this.axes) {
      const [seen, believed] = [estimates[axis], mean[axis]];
      for (let i = 0; i < seen.length; i++) {
        const level = this.weigh(seen[i], noise);
        believed[i] = level.mean;
        sum += level.variance;
      }
    }
    return { mean, variance: sum / mean.re.length };
  }

  /** g: the mean of (18) for a symbol in Gaussian noise of this variance. @param {number} noise */
  mmse(noise) {
    // At high SNR all the doubt lies in narrow strips about the midpoints: put the nodes there.
    // By symmetry it is enough to take the strip above each midpoint, and the upper tail.
    const strip = Math.min(this.spacing / 2, (30 * noise) / this.spacing);
    const pieces = this.levels.slice(1).map((level) => [level - this.spacing / 2, strip]);
    pieces.push([this.levels[this.count - 1], 10 * Math.sqrt(noise / 2)]);
    let integral = 0;
    for (const [start, width] of pieces) {
      for (const { node, weight } of QUADRATURE) {
        const { variance, offset, total } = this.weigh(start + node * width, noise);
        integral += weight * width * variance * total * Math.exp((-offset * offset) / noise);
      }
    }
    return (2 * this.axes.length * integral) / (this.count * Math.sqrt(Math.PI * noise));
  }

  /** The exact BER of nearest-symbol decisions in Gaussian noise. @param {number} noise */
  awgnBer(noise) {
    let errors = 0;
    for (let crossed = 1; crossed < this.count; crossed++) {
      const tail = erfc(((crossed - 0.5) * this.spacing) / Math.sqrt(noise));
      for (let sent = 0; sent + crossed < this.count; sent++) {
        errors += tail * (bitsApart(sent, sent + crossed) - bitsApart(sent, sent + crossed - 1));
      }
    }
    return errors / (this.count * Math.log2(this.count));
  }
}

/** @type {Record<string, Constellation>} */
export const CONSTELLATIONS = {
  bpsk: new Constellation("BPSK", 1, ["re"]),
  qpsk: new Constellation("QPSK", 1),
  "16qam": new Constellation("16-QAM", 2),
  "64qam": new Constellation("64-QAM", 3),
  "256qam": new Constellation("256-QAM", 4),
};
