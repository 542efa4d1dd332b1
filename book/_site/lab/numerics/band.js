/**
 * The estimator (10)-(12) for a prior with one variance, solved exactly in the time domain.
 *
 * G^H G is a cyclic band. With the unknowns in the order 0, n-1, 1, n-2, ... it is an ordinary
 * band of twice the width. Each matrix here keeps its entry (j + k, j) at j * stride + k.
 * Odd k join the two halves of the frame. Away from where those meet, such entries decay to
 * nothing, and the loops then step over them.
 */

import { zeros } from "./vectors.js";

/** @import { Vector } from "./vectors.js" */

/** Far below the rounding error of any entry that matters. */
const NEGLIGIBLE = 1e-40;

/**
 * Whether a column still has an entry at an odd k.
 * @param {Float64Array} re @param {Float64Array} im @param {number} top @param {number} stride
 */
function joinsHalves(re, im, top, stride) {
  const least = NEGLIGIBLE * Math.abs(re[top]);
  for (let at = top + 1; at < top + stride; at += 2) {
    if (Math.abs(re[at]) + Math.abs(im[at]) > least) return true;
  }
  return false;
}

/**
 * @typedef {object} Traces
 * @property {number} meanInverse the trace, over n, of the inverse of G^H G + ridge I
 * @property {number} gain the same of that inverse times G^H G; 1 - ridge * meanInverse would cancel
 */

export class BandSolver {
  /** @type {Map<number, Traces>} */
  #traces = new Map();
  /** That of the present factor. */
  #ridge = NaN;

  /** @param {import("./link.js").Channel} channel */
  constructor(channel) {
    const { size, taps } = channel;
    this.size = size;
    const stride = (this.stride = Math.min(2 * taps.length - 1, size));
    const place = new Int32Array(size).map((_, i) => Math.min(2 * i, 2 * (size - i) - 1));
    this.place = place;
    /** The step in k for each column of the factor. */
    this.steps = new Uint8Array(size);
    // Columns of zeros past the last spare every loop its edge case.
    const entries = (size + stride) * stride;
    this.gram = zeros(entries);
    this.factor = zeros(entries);
    this.inverse = zeros(entries);

    const { re, im } = this.gram;
    for (const [d, a] of taps.entries()) {
      for (const [e, b] of taps.entries()) {
        for (let m = 0, i = channel.sentAt(0, d), j = channel.sentAt(0, e); m < size; m++) {
          if (place[i] >= place[j]) {
            const at = place[j] * stride + place[i] - place[j];
            re[at] += a.re[m] * b.re[m] + a.im[m] * b.im[m];
            im[at] += a.re[m] * b.im[m] - a.im[m] * b.re[m];
          }
          if (++i === size) i = 0;
          if (++j === size) j = 0;
        }
      }
    }
  }

  /** The ridge is N0 over the prior variance. @param {number} ridge */
  traces(ridge) {
    const found = this.#traces.get(ridge) ?? this.#invert(ridge);
    this.#traces.set(ridge, found);
    return found;
  }

  /** (G^H G + ridge I)^-1 b. @param {number} ridge @param {Vector} b */
  solve(ridge, b) {
    this.#factorise(ridge);
    const { size, stride, place, steps } = this;
    const { re, im } = this.factor;
    const { re: xRe, im: xIm } = zeros(size + stride);
    for (let i = 0; i < size; i++) {
      xRe[place[i]] = b.re[i];
      xIm[place[i]] = b.im[i];
    }
    for (let j = 0; j < size; j++) {
      const aRe = xRe[j];
      const aIm = xIm[j];
      for (let step = steps[j], k = step; k < stride; k += step) {
        const at = j * stride + k;
        xRe[j + k] -= re[at] * aRe - im[at] * aIm;
        xIm[j + k] -= re[at] * aIm + im[at] * aRe;
      }
    }
    for (let j = size - 1; j >= 0; j--) {
      let sumRe = xRe[j] * re[j * stride];
      let sumIm = xIm[j] * re[j * stride];
      for (let step = steps[j], k = step; k < stride; k += step) {
        const at = j * stride + k;
        sumRe -= re[at] * xRe[j + k] + im[at] * xIm[j + k];
        sumIm -= re[at] * xIm[j + k] - im[at] * xRe[j + k];
      }
      xRe[j] = sumRe;
      xIm[j] = sumIm;
    }
    const x = zeros(size);
    for (let i = 0; i < size; i++) {
      x.re[i] = xRe[place[i]];
      x.im[i] = xIm[place[i]];
    }
    return x;
  }

  /** L D L^H, with 1/D in place of L's diagonal of ones. @param {number} ridge */
  #factorise(ridge) {
    if (ridge === this.#ridge) return;
    this.#ridge = ridge;
    const { size, stride, steps } = this;
    const { re, im } = this.factor;
    re.set(this.gram.re);
    im.set(this.gram.im);
    for (let j = 0, top = 0; j < size; j++, top += stride) {
      re[top] += ridge;
      const step = (steps[j] = joinsHalves(re, im, top, stride) ? 1 : 2);
      if (step === 2) for (let k = 1; k < stride; k += 2) re[top + k] = im[top + k] = 0;
      const pivot = (re[top] = 1 / re[top]);
      for (let k = step; k < stride; k += step) {
        const lRe = re[top + k] * pivot;
        const lIm = im[top + k] * pivot;
        const shift = k * stride - k;
        for (let from = top + k; from < top + stride; from += step) {
          re[from + shift] -= re[from] * lRe + im[from] * lIm;
          im[from + shift] -= im[from] * lRe - re[from] * lIm;
        }
        re[top + k] = lRe;
        im[top + k] = lIm;
      }
    }
  }

  /**
   * Takahashi's recursion: the inverse's entries inside the band, from the last column back.
   * @param {number} ridge @returns {Traces}
   */
  #invert(ridge) {
    this.#factorise(ridge);
    const { size, stride, steps } = this;
    const { re: lRe, im: lIm } = this.factor;
    const { re: gramRe, im: gramIm } = this.gram;
    const { re, im } = this.inverse;
    re.fill(0);
    im.fill(0);
    let trace = 0;
    let gain = 0;
    for (let j = size - 1, lastJoined = Infinity; j >= 0; j--) {
      const top = j * stride;
      const step = lastJoined < j + stride ? 1 : steps[j];
      // The column is minus the block below it times L's column. That block is Hermitian, so each
      // entry of its lower half serves twice.
      let diagonal = lRe[top];
      for (let k = step; k < stride; k += step) {
        const aRe = lRe[top + k];
        const aIm = lIm[top + k];
        const shift = k * stride - k;
        let sumRe = re[top + k] - re[top + k * stride] * aRe;
        let sumIm = im[top + k] - re[top + k * stride] * aIm;
        for (let row = top + k + step; row < top + stride; row += step) {
          const zRe = re[row + shift];
          const zIm = im[row + shift];
          sumRe -= zRe * lRe[row] + zIm * lIm[row];
          sumIm -= zRe * lIm[row] - zIm * lRe[row];
          re[row] -= zRe * aRe - zIm * aIm;
          im[row] -= zRe * aIm + zIm * aRe;
        }
        re[top + k] = sumRe;
        im[top + k] = sumIm;
        diagonal -= aRe * sumRe + aIm * sumIm;
        gain += 2 * (gramRe[top + k] * sumRe + gramIm[top + k] * sumIm);
      }
      re[top] = diagonal;
      trace += diagonal;
      gain += gramRe[top] * diagonal;
      if (step === 1 && joinsHalves(re, im, top, stride)) lastJoined = j;
    }
    return { meanInverse: trace / size, gain: gain / size };
  }
}
