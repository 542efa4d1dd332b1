/** The OTFS link of (1)-(7), with a rectangular pulse and a prefix that covers every delay. */

import { addScaled, squaredNorm, tone, zeros } from "./vectors.js";

/** @import { Vector } from "./vectors.js" */
/** @typedef {{re: number, im: number, delay: number, doppler: number}} Path */

/** @param {number} x */
const sinc = (x) => (x ? Math.sin(Math.PI * x) / (Math.PI * x) : 1);

/** The Zak transforms. A delay-Doppler (DD) vector has its entries at doppler * M + delay. */
export class Grid {
  /** @param {number} M @param {number} N a power of two */
  constructor(M, N) {
    this.M = M;
    this.N = N;
    this.size = M * N;
    this.turns = tone(1 / N, N);
  }

  /** (1): an inverse DFT across the Doppler bins. @param {Vector} x */
  toTime(x) {
    return this.#transform(x, 1);
  }

  /** (6): a DFT across the time slots. @param {Vector} r */
  toDd(r) {
    return this.#transform(r, -1);
  }

  /** A radix-2 FFT whose entries are whole rows of M. @param {Vector} input @param {number} sign */
  #transform(input, sign) {
    const { M, N, turns } = this;
    const output = zeros(this.size);
    const { re, im } = output;
    for (let row = 0; row < N; row++) {
      let reversed = 0;
      for (let bit = 1; bit < N; bit *= 2) reversed = 2 * reversed + (row & bit ? 1 : 0);
      addScaled(output, reversed * M, N ** -0.5, 0, input, row * M, M);
    }
    for (let half = 1; half < N; half *= 2) {
      for (let row = 0; row < N; row++) {
        if (row & half) continue;
        const turn = ((row % half) * N) / (2 * half);
        const c = turns.re[turn];
        const s = sign * turns.im[turn];
        for (let a = row * M, b = a + half * M; a < (row + 1) * M; a++, b++) {
          const turnedRe = c * re[b] - s * im[b];
          const turnedIm = c * im[b] + s * re[b];
          re[b] = re[a] - turnedRe;
          im[b] = im[a] - turnedIm;
          re[a] += turnedRe;
          im[a] += turnedIm;
        }
      }
    }
    return output;
  }
}

/** The matrix G of (7). `taps[d]` at m carries sent sample m - first - d (cyclic) to received m. */
export class Channel {
  /** Equation (3). @param {Path[]} paths @param {number} size MN */
  constructor(paths, size) {
    const delays = paths.map((path) => path.delay);
    this.size = size;
    this.first = Math.floor(Math.min(...delays));
    const count = Math.ceil(Math.max(...delays)) - this.first + 1;
    this.taps = Array.from({ length: count }, () => zeros(size));
    for (const { re, im, delay, doppler } of paths) {
      const frequency = doppler / size;
      const wave = tone(frequency, size);
      for (let lag = Math.floor(delay); lag <= Math.ceil(delay); lag++) {
        // The conjugate of the pulse's ambiguity function (4), and the Doppler phase of the lag.
        const overlap = 1 - Math.abs(delay - lag);
        const magnitude = overlap * sinc(frequency * overlap);
        const phase = Math.PI * frequency * (1 - delay - lag);
        const [c, s] = [magnitude * Math.cos(phase), magnitude * Math.sin(phase)];
        addScaled(this.taps[lag - this.first], 0, re * c - im * s, re * s + im * c, wave, 0, size);
      }
    }
    /** The energy received for each symbol sent. */
    this.energy = this.taps.reduce((sum, tap) => sum + squaredNorm(tap), 0) / size;
  }

  /** G s. @param {Vector} s */
  apply(s) {
    return this.#filter(s, false);
  }

  /** G^H r. @param {Vector} r */
  adjoint(r) {
    return this.#filter(r, true);
  }

  /** @param {Vector} input @param {boolean} backward from received samples to sent ones */
  #filter({ re: inRe, im: inIm }, backward) {
    const { size, taps } = this;
    const output = zeros(size);
    const { re: outRe, im: outIm } = output;
    const sign = backward ? -1 : 1;
    for (let d = 0; d < taps.length; d++) {
      const { re, im } = taps[d];
      for (let m = 0, sent = this.sentAt(0, d); m < size; m++, sent++) {
        if (sent === size) sent = 0;
        const from = backward ? m : sent;
        const to = backward ? sent : m;
        outRe[to] += re[m] * inRe[from] - sign * im[m] * inIm[from];
        outIm[to] += re[m] * inIm[from] + sign * im[m] * inRe[from];
      }
    }
    return output;
  }

  /** The sent sample that tap d carries to received sample m. @param {number} m @param {number} d */
  sentAt(m, d) {
    return (m - this.first - d + this.size) % this.size;
  }

  /**
   * The power gain at evenly spaced times (columns), and at frequencies from -1/2 cycle per
   * sample up (rows), row by row.
   * @param {number} columns @param {number} rows
   */
  response(columns, rows) {
    const gains = zeros(rows * columns);
    this.taps.forEach((tap, d) => {
      const sampled = zeros(columns);
      for (let column = 0; column < columns; column++) {
        const m = Math.floor((column * this.size) / columns);
        [sampled.re[column], sampled.im[column]] = [tap.re[m], tap.im[m]];
      }
      for (let row = 0; row < rows; row++) {
        const phase = -2 * Math.PI * (row / rows - 0.5) * d;
        addScaled(gains, row * columns, Math.cos(phase), Math.sin(phase), sampled, 0, columns);
      }
    });
    const { re, im } = gains;
    for (let i = 0; i < re.length; i++) re[i] = re[i] * re[i] + im[i] * im[i];
    return new Float32Array(re);
  }
}
