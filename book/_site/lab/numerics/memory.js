/**
 * Type-I's state evolution with memory, as in the package's analysis/prediction.py.
 *
 * An error is a function of one symbol and its noise, or of one eigenvalue of G^H G and its noise.
 * Passing between the two keeps its inner products with the earlier errors, and nothing else.
 */

import { CONSTELLATIONS } from "./constellation.js";
import { FLOOR, Receiver } from "./detectors.js";
import { normalQuantiles } from "./special.js";
import { spectrum } from "./spectrum.js";

/** @typedef {Omit<import("./frame.js").FrameJob, "damping" | "seed">} PredictionJob */

/** The package's Korobov lattice, so that both sum over the same points. */
const [POINTS, MULTIPLIER] = [16381, 5693];
/** Of the first draw, in standard deviations. */
const REACH = 8;
/** A new part this small, against its whole error, is not new. */
const ROUNDING = 1e-6;
/** @type {Float64Array | undefined} */
let quantiles;

/** @param {Float64Array} target @param {number} factor @param {Float64Array} source */
function add(target, factor, source) {
  for (let i = 0; i < target.length; i++) target[i] += factor * source[i];
  return target;
}

/** An orthonormal basis of the errors so far, as values at points that have these weights. */
class Domain {
  /** @type {Float64Array[]} */
  basis = [];

  /** @param {Float64Array} weights */
  constructor(weights) {
    this.weights = weights;
  }

  /** @param {Float64Array} a @param {Float64Array} b */
  product(a, b) {
    const { weights } = this;
    let sum = 0;
    for (let i = 0; i < weights.length; i++) sum += weights[i] * a[i] * b[i];
    return sum;
  }

  /** The error's coordinates in the basis, and the rest of it. @param {Float64Array} error */
  split(error) {
    const rest = error.slice();
    const coordinates = this.basis.map((unit) => {
      const coordinate = this.product(unit, rest);
      add(rest, -coordinate, unit);
      return coordinate;
    });
    return { coordinates, rest, size: Math.sqrt(this.product(rest, rest)) };
  }

  /** @param {{rest: Float64Array, size: number}} part */
  extend({ rest, size }) {
    this.basis.push(add(new Float64Array(rest.length), 1 / size, rest));
  }
}

/**
 * The error as the other domain sees it: the same coordinates, and `fresh` for the rest.
 * @param {Float64Array} error @param {Domain} here @param {Domain} there @param {Float64Array} fresh
 */
function carry(error, here, there, fresh) {
  const { coordinates, rest, size } = here.split(error);
  if (size > ROUNDING * Math.hypot(...coordinates)) {
    coordinates.push(size);
    here.extend({ rest, size });
    there.extend(there.split(fresh));
  }
  const carried = new Float64Array(fresh.length);
  coordinates.forEach((coordinate, k) => add(carried, coordinate, there.basis[k]));
  return carried;
}

/**
 * The lattice's coordinate t, over and over, as a standard normal variable. The first is even
 * instead, and is weighted, since its tails decide which symbols end wrong.
 * @param {number} t @param {number} length
 */
function draws(t, length) {
  quantiles ??= normalQuantiles(POINTS);
  let step = 1;
  for (let k = 0; k < t; k++) step = (step * MULTIPLIER) % POINTS;
  const values = new Float64Array(length);
  for (let i = 0, at = 0; i < length; i++, at = (at + step) % POINTS) {
    values[i] = t ? quantiles[at] : REACH * ((2 * at + 1) / POINTS - 1);
  }
  return values;
}

/**
 * One real axis of a symbol, and by symmetry only its positive levels. BPSK also has an axis that
 * carries nothing, where the noise still goes round the loop.
 * @param {import("./constellation.js").Constellation} constellation
 */
function symbolPoints({ axes, levels }) {
  const sent = axes.length === 2 ? levels.filter((level) => level > 0) : [1, 0];
  const x = new Float64Array(sent.length * POINTS);
  sent.forEach((level, k) => x.fill(level, k * POINTS));
  const chances = draws(0, x.length).map((draw) => Math.exp((-draw * draw) / 2));
  const total = chances.reduce((sum, chance) => sum + chance);
  return { x, weights: chances.map((chance) => (2 * chance) / total) };
}

/** Type-I's true MSE at each iteration. @param {PredictionJob} job */
export function predictTypeOne({ M, N, constellation: name, paths, snr, iterations }) {
  const [constellation, noise] = [CONSTELLATIONS[name], 10 ** (-snr / 10)];
  const { x, weights } = symbolPoints(constellation);
  const symbols = new Domain(weights);

  // At an eigenvalue all is linear, so an error is its coefficients on independent sources of
  // unit variance: the channel's noise, and the new part of each iteration's prior.
  const receiver = new Receiver(M, N, constellation, paths);
  const points = spectrum(receiver, noise).flatMap((mode) =>
    Array.from({ length: iterations + 1 }, (_, source) => ({ ...mode, source })),
  );
  const modes = new Domain(Float64Array.from(points, ({ share }) => share));

  const mses = [];
  const priorError = x.map((level) => -level);
  for (let t = 0, prior = 1; ; t++) {
    // The estimator, (10)-(12).
    const fresh = Float64Array.from(points, ({ source }) => Number(source === t + 1));
    const error = carry(priorError, symbols, modes, fresh).map((carried, i) => {
      const { eigenvalue, source } = points[i];
      const heard = source ? 0 : prior * Math.sqrt(eigenvalue * noise);
      return (noise * carried + heard) / (prior * eigenvalue + noise);
    });
    const variance = noise * receiver.solver.traces(noise / prior).meanInverse;
    const mse = modes.product(error, error);
    if (mses.push(mse) === iterations) return mses;
    // A detector that is certain keeps its errors.
    if (prior === FLOOR) return [...mses, ...Array(iterations - mses.length).fill(mse)];

    // The symbol detector, (16)-(18).
    const estimates = add(carry(error, modes, symbols, draws(t, x.length)), 1, x);
    let doubt = 0;
    for (let i = 0; i < x.length && x[i] > 0; i++) {
      const level = constellation.weigh(estimates[i], variance);
      priorError[i] = level.mean - x[i];
      doubt += weights[i] * level.variance;
    }
    prior = Math.max(doubt, FLOOR);
  }
}
