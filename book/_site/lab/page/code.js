/** The commands and the Python that repeat the reader's setting with the package. */

import { Channel } from "../numerics/link.js";
import { MAX_FRAMES } from "../numerics/sweep.js";
import { sweptSnrs } from "./ber.js";
import { all, clamp, part, write } from "./dom.js";
import { channelPaths, rayleigh, typeTwo } from "./setting.js";

/** @import { Setting } from "./setting.js" */

const TRIALS = 50;
/** The package predicts nothing if the received energy over the noise is lower. */
const LEAST_SNR = 1e-8;

/** @param {Setting} setting */
function pathsCancel(setting) {
  const { energy } = new Channel(channelPaths(setting), setting.M * setting.N);
  return energy * 10 ** (setting.snr_db / 10) < LEAST_SNR;
}

/** @param {Setting} setting */
function link(setting) {
  const paths = channelPaths(setting);
  const delays = paths.map((path) => path.delay);
  return {
    gains: paths.map(({ re, im }) => (im ? `${re}${im < 0 ? "" : "+"}${im}j` : `${re}`)),
    delays,
    dopplers: paths.map((path) => path.doppler),
    cp_length: Math.max(3, ...delays.map(Math.ceil)),
  };
}

/** One line, since shells differ in how they continue one.
 * @param {string} chapter @param {Record<string, unknown>} parameters */
function cdidRun(chapter, parameters) {
  const options = Object.entries(parameters).map(([name, value]) => `--set ${name}=${value}`);
  return `cdid run ${chapter} -o out ${options.join(" ")}`;
}

/** A chapter for the paths and one for the sweep, and what they cannot repeat.
 * @param {Setting} setting */
function commands(setting) {
  const { M, N, constellation, snr_db, iterations, damping, seed } = setting;
  const shared = { M, N, constellation, iterations, seed };
  const [lines, gaps] = /** @type {string[][]} */ ([[], []]);
  const fading = rayleigh(setting);
  if (pathsCancel(setting)) {
    gaps.push("The paths cancel, so the state evolution chapter has nothing to predict.");
  } else {
    const trials = Math.round(clamp((TRIALS * 512) / (M * N), 2, TRIALS));
    const channel = { ...link(setting), snr_db };
    lines.push(cdidRun("state_evolution", { ...channel, ...shared, damping, trials }));
  }
  if (fading) {
    const detectors = ["type1", typeTwo(damping < 1 ? 0.6 : 1).name, "mfb"];
    const sweep = { max_doppler: fading.maxDoppler, snr_db: sweptSnrs(setting), detectors };
    const rest = { integer_detectors: "none", max_frames: MAX_FRAMES, ...shared };
    lines.push(cdidRun("ber", { ...sweep, ...rest }));
    if (![1, 0.6].includes(damping))
      gaps.push("The BER chapter damps with 40% of the old message.");
  }
  return { lines, gaps };
}

/** @param {Setting} setting */
function python(setting) {
  const { M, N, constellation, snr_db, iterations, damping, seed } = setting;
  const { gains, delays, dopplers, cp_length } = link(setting);
  const fading = rayleigh(setting);
  const second = [1, 0.6].includes(damping)
    ? `"${typeTwo(damping).name}"`
    : `cdid.damped(${damping})`;
  const model = fading
    ? `cdid.Rayleigh(paths=${fading.paths}, max_delay=${fading.maxDelay}, max_doppler=${fading.maxDoppler})`
    : "channel";
  const predicted = pathsCancel(setting)
    ? "# The paths cancel, so there is nothing to predict."
    : `# Without validate=False, predict refuses a channel on which it may be far off.
    prediction = cdid.analysis.predict(
        otfs, channel, noise_var, detector, iterations, validate=False
    )
    print(name, "predicted MSE:", prediction.mse)`;
  return `import cdid

otfs = cdid.OTFS(M=${M}, N=${N}, cp_length=${cp_length}, constellation="${constellation}")
channel = cdid.Channel(
    gains=[${gains.join(", ")}],
    delays=[${delays.join(", ")}],
    dopplers=[${dopplers.join(", ")}],
)
noise_var, iterations = 10 ** (${-snr_db} / 10), ${iterations}
detectors = ["type1", ${second}]

# One frame: the MSE by iteration, and its prediction.
x = otfs.random_symbols(rng=${seed})
y = otfs.transmit(x, channel, noise_var, rng=${seed + 1})
for name, detector in zip(["Type-I", "${typeTwo(damping).label}"], detectors):
    estimates = cdid.detect(y, otfs, channel, noise_var, detector, iterations).estimates
    print(name, "measured MSE: ", (abs(estimates - x) ** 2).mean(axis=1))
    ${predicted}

# The sweep.
fading = ${model}
snr_db = [${sweptSnrs(setting).join(", ")}]
table = cdid.ber_sweep(
    otfs, fading, [*detectors, "mfb"], snr_db, iterations, max_frames=${MAX_FRAMES}, seed=${seed}
)
last = table[table.iteration == iterations]
print("Bit error rate:")
print(last.pivot(index="snr_db", columns="detector", values="ber"))
`;
}

/** Comments, strings and numbers, in the order of their classes in the site's colour scheme. */
const TOKENS = /(#.*)|("[^"]*")|((?<![\w.])\d[\d.]*j?\b)|[^]/g;

/** @param {string} name of a code block in lab.md @param {string} code */
function fill(name, code) {
  const block = all(`.lab-${name} pre`)[0];
  if (block.textContent === code) return;
  /** @type {(Node | string)[]} */
  const pieces = [""];
  for (const [text, ...groups] of code.matchAll(TOKENS)) {
    const className = ["c1", "s2", "mi"][groups.findIndex(Boolean)];
    if (!className) pieces[pieces.length - 1] += text;
    else
      pieces.push(
        Object.assign(document.createElement("span"), { className, textContent: text }),
        "",
      );
  }
  block.replaceChildren(...pieces);
}

/** @param {Setting} setting */
export function showCode(setting) {
  const { lines, gaps } = commands(setting);
  fill("commands", lines.join("\n\n"));
  all(".lab-commands")[0].hidden = !lines.length;
  const lead = [
    "",
    "This runs a chapter with your setting:",
    "These run chapters with your setting:",
  ];
  write(part("gaps"), [...gaps, lead[lines.length]].join(" "));
  fill("python", python(setting));
}
