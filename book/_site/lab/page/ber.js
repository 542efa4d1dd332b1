/** The BER sweep: its workers, its chart and its CSV file. */

import { CONSTELLATIONS } from "../numerics/constellation.js";
import { BOUND, MAX_FRAMES } from "../numerics/sweep.js";
import { counted, part, write } from "./dom.js";
import { Plot, shape, words } from "./plot.js";
import { channelPaths, rayleigh, toAddress, typeTwo } from "./setting.js";

/** @import { Row, SweepJob } from "../numerics/sweep.js" */
/** @import { Pixel } from "./plot.js" */
/** @import { Setting } from "./setting.js" */

const LOWEST_BER = 1e-6;
const MOST_WORKERS = 3;

/** Nine SNRs. Each further bit in a symbol needs about 3 dB more. @param {Setting} setting */
export function sweptSnrs({ constellation }) {
  return Array.from({ length: 9 }, (_, i) => 3 * (CONSTELLATIONS[constellation].bits - 2 + i));
}

/** @param {Setting} setting @returns {SweepJob} */
function sweepJob(setting) {
  const { M, N, constellation, iterations, damping, seed } = setting;
  const fading = rayleigh(setting) ?? channelPaths(setting);
  return { M, N, constellation, iterations, damping, seed, fading, snrs: sweptSnrs(setting) };
}

/**
 * The rows under the column names of `cdid.ber_sweep`, and the address that reopens their setting.
 * @param {Setting} setting @param {Row[]} rows
 */
function toCsv(setting, rows) {
  const { damping, iterations } = setting;
  const names = ["type1", typeTwo(damping).name, "mfb"];
  const records = rows.map((row) => ({
    detector: names[row.curve],
    snr_db: row.snr,
    iteration: iterations,
    frames: row.frames,
    bit_errors: row.errors,
    ber: row.ber,
    ber_low: row.low,
    ber_high: row.high,
    errored_frames: row.errored,
    thin: row.thin ? "True" : "False",
    upper_bound: row.errors ? "False" : "True",
    algorithm: names[row.curve],
    is_bound: row.curve === BOUND ? "True" : "False",
    sampling: "plain",
    setting: `"${toAddress(setting)}"`,
  }));
  return `${[Object.keys(records[0]), ...records.map(Object.values)].join("\n")}\n`;
}

export class BerSweep {
  /** Those still running. @type {Set<Worker>} */
  #workers = new Set();
  /** Each worker's latest rows. @type {Row[][]} */
  #reports = [];
  #stopped = false;

  /** @param {Setting} setting @param {() => Worker} spawn */
  constructor(setting, spawn) {
    this.setting = setting;
    this.spawn = spawn;
    /** The job that the chart shows. It outlives a change of setting, until the next run. */
    this.job = sweepJob(setting);
    this.plot = new Plot(part("ber"), () => this.#draw(), { left: 50 });
    part("run").addEventListener("click", (event) => {
      if (event.detail > 1) return; // the second half of a double click would undo the first
      if (this.#workers.size) this.#stop();
      else this.#run();
      this.#draw();
    });
    part("save").addEventListener("click", () => this.#save());
  }

  /** @param {Setting} setting */
  show(setting) {
    this.setting = setting;
    if (this.#outdated) this.#stop();
    if (!this.#rows.length && !this.#workers.size) this.job = sweepJob(setting);
    this.#draw();
  }

  get #rows() {
    return this.#reports.flat().sort((a, b) => a.curve - b.curve || a.snr - b.snr);
  }

  /** The setting behind the curves. A new frame changes the seed, and leaves them as good. */
  get #swept() {
    return { ...this.setting, seed: this.job.seed };
  }

  get #outdated() {
    return JSON.stringify(this.job) !== JSON.stringify(sweepJob(this.#swept));
  }

  /** The workers share out the SNRs, and leave a core to the page. */
  #run() {
    this.job = sweepJob(this.setting);
    this.#reports = [];
    this.#stopped = false;
    const count = Math.min(Math.max(navigator.hardwareConcurrency - 1, 1), MOST_WORKERS);
    for (let index = 0; index < count; index++) {
      const worker = this.spawn();
      this.#workers.add(worker);
      worker.onmessage = (/** @type {{data: import("../numerics/worker.js").Report}} */ event) => {
        this.#reports[index] = event.data.rows;
        if (event.data.done) this.#dismiss(worker);
        this.#draw();
      };
      const snrs = this.job.snrs.filter((_, i) => i % count === index);
      worker.postMessage({ sweep: { ...this.job, snrs } });
    }
  }

  #stop() {
    this.#stopped ||= this.#workers.size > 0;
    for (const worker of this.#workers) this.#dismiss(worker);
  }

  /** @param {Worker} worker */
  #dismiss(worker) {
    worker.onmessage = null;
    worker.terminate();
    this.#workers.delete(worker);
  }

  #save() {
    const link = document.createElement("a");
    link.href = `data:text/csv,${encodeURIComponent(toCsv(this.#swept, this.#rows))}`;
    link.download = "lab-ber.csv";
    link.click();
  }

  /** @param {Row[]} rows */
  #progress(rows) {
    const [frames, most] = [Math.max(0, ...rows.map((row) => row.frames)), MAX_FRAMES].map(counted);
    if (this.#workers.size) return `Frame ${frames} of at most ${most}`;
    if (!rows.length) return "";
    if (this.#outdated) return "These curves are for an earlier setting.";
    return `${this.#stopped ? "Stopped" : "Finished"} at frame ${frames}`;
  }

  #draw() {
    const { plot, job } = this;
    const rows = this.#rows;
    write(part("run"), this.#workers.size ? "Stop" : "Run sweep");
    part("save", HTMLButtonElement).disabled = !rows.length || this.#outdated;
    write(part("progress"), this.#progress(rows));
    write(part("swept"), typeTwo(job.damping).label);
    part("sweep").classList.toggle("lab-damped", job.damping < 1);
    part("sweep").classList.toggle("lab-outdated", this.#outdated);

    const [min, max] = [job.snrs[0] - 1, Math.max(...job.snrs) + 1];
    plot.frame(
      { min, max, label: "SNR, Es/N0 (dB)", ticks: job.snrs },
      { min: LOWEST_BER, max: 1, label: "bit error rate", log: true },
    );
    const { left, right, top, bottom } = plot.box;
    if (!rows.length) {
      const text = this.#workers.size ? "Sending the first frame…" : "Run the sweep to draw curves";
      return plot.show(words("lab-empty", [(left + right) / 2, (top + bottom) / 2 - 14], text));
    }
    plot.show(
      ...[BOUND, 0, 1].flatMap((curve) =>
        this.#curve(
          curve,
          rows.filter((row) => row.curve === curve),
        ),
      ),
    );
  }

  /** @param {number} curve @param {Row[]} rows */
  #curve(curve, rows) {
    const { plot } = this;
    const seen = rows.filter((row) => row.ber > 0);
    /** @type {(row: Row, ber?: number) => Pixel} */
    const pixel = (row, ber = row.ber) => [plot.x(row.snr), plot.y(Math.max(ber, 1e-300))];
    const line = plot.line(seen.map((row) => pixel(row)));
    const colour = `lab-curve-${curve}`;
    const bars = seen.map((row) => plot.line([pixel(row, row.low), pixel(row, row.high)]));
    if (curve === BOUND) return [shape("lab-bars", bars), shape("lab-bound", line)];

    const [thin, firm] = [true, false].map((wanted) =>
      rows.filter((row) => row.thin === wanted).map((row) => pixel(row)),
    );
    return [
      shape(`lab-bars ${colour}`, bars),
      shape(`lab-line ${colour}`, line),
      ...plot.markers(curve, this.job.damping, firm),
      ...plot.markers(curve, this.job.damping, thin, "lab-hollow"),
    ];
  }
}
