/** Complex vectors, with the real and imaginary parts in separate arrays. */

/** @typedef {{re: Float64Array, im: Float64Array}} Vector */

/** The entries, in all, of the vectors that `recycling` keeps. */
const MOST_KEPT = 2 ** 19;
/** @type {Vector[]} */
const kept = [];
let [next, room] = [0, 0];

/** @param {number} length @returns {Vector} */
export function zeros(length) {
  const keep = 0 < length && length <= room;
  if (keep) room -= length;
  if (keep && kept[next]?.re.length === length) {
    const vector = kept[next++];
    vector.re.fill(0);
    vector.im.fill(0);
    return vector;
  }
  const both = new Float64Array(2 * length);
  const vector = { re: both.subarray(0, length), im: both.subarray(length) };
  if (keep) kept[next++] = vector;
  return vector;
}

/**
 * Do some work in the vectors of the last such work, since allocating costs more than the
 * arithmetic. No vector may outlive it. @param {() => void} work
 */
export function recycling(work) {
  [next, room] = [0, MOST_KEPT];
  try {
    work();
  } finally {
    [kept.length, room] = [next, 0];
  }
}

/**
 * a x + b y, for real a and b.
 * @param {number} a @param {Vector} x @param {number} b @param {Vector} y
 */
export function combine(a, x, b, y) {
  const sum = zeros(x.re.length);
  const [{ re, im }, { re: xRe, im: xIm }, { re: yRe, im: yIm }] = [sum, x, y];
  for (let i = 0; i < re.length; i++) {
    re[i] = a * xRe[i] + b * yRe[i];
    im[i] = a * xIm[i] + b * yIm[i];
  }
  return sum;
}

/** The sum of the squared magnitudes. @param {Vector} x */
export function squaredNorm({ re, im }) {
  let sum = 0;
  for (let i = 0; i < re.length; i++) sum += re[i] * re[i] + im[i] * im[i];
  return sum;
}

/** exp(2 pi j frequency i) for i from 0. @param {number} frequency @param {number} length */
export function tone(frequency, length) {
  const wave = zeros(length);
  for (let i = 0; i < length; i++) {
    wave.re[i] = Math.cos(2 * Math.PI * frequency * i);
    wave.im[i] = Math.sin(2 * Math.PI * frequency * i);
  }
  return wave;
}

/**
 * Add (re + j im) times a stretch of `source` to a stretch of `target`.
 * @param {Vector} target @param {number} to where the stretch starts in `target`
 * @param {number} re @param {number} im
 * @param {Vector} source @param {number} from @param {number} length
 */
export function addScaled(target, to, re, im, source, from, length) {
  const { re: targetRe, im: targetIm } = target;
  const { re: sourceRe, im: sourceIm } = source;
  for (let i = 0; i < length; i++) {
    const a = sourceRe[from + i];
    const b = sourceIm[from + i];
    targetRe[to + i] += re * a - im * b;
    targetIm[to + i] += re * b + im * a;
  }
}
