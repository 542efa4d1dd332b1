/** The lab's one setting: the controls and the address change it, and every panel follows. */

import { BerSweep } from "./ber.js";
import { showCode } from "./code.js";
import { all, part, printed, write, writeInPlace } from "./dom.js";
import { Live } from "./live.js";
import { Plane } from "./plane.js";
import {
  MENUS,
  RANGES,
  channelPaths,
  fitted,
  fromAddress,
  presetOf,
  rayleigh,
  toAddress,
} from "./setting.js";

/** @import { Presets, Setting } from "./setting.js" */

/** Browsers refuse more than a few changes of the address in a second. */
const SETTLE_MS = 200;
const OWN_STORY =
  "Your own setting. The address of this page holds all of it, so you can share it.";

/** What each slider shows beside it. @satisfies {Record<string, (value: number) => string>} */
const READINGS = {
  gain: (value) => `${value}`,
  phase: (value) => `${printed(value)}°`,
  snr_db: (value) => `${printed(value)} dB`,
  iterations: (value) => `${value}`,
  damping: (value) => (value < 1 ? `${Math.round(100 * (1 - value))}% old` : "off"),
};
const SLIDERS = /** @type {(keyof typeof READINGS)[]} */ (Object.keys(READINGS));

/**
 * Between a value and its slider's position, either way. The package's damping factor falls as
 * the damping grows. @param {string} name @param {number} value
 */
const mirrored = (name, value) => (name === "damping" ? Number((1.1 - value).toFixed(9)) : value);

function isHeading() {
  const address = location.hash.slice(1);
  return !address.includes("=") && document.getElementById(address) !== null;
}

/** What became of the paths for which N has no room. @param {Setting} setting */
function heldNote({ paths }) {
  const held = paths.flatMap((path, p) => (path.placed === undefined ? [] : [p + 1]));
  if (!held.length) return "";
  const [which, them] = held.length > 1 ? ["paths", "them"] : ["path", "it"];
  return `This N moves ${which} ${held.join(", ")} in to the plane's edge. Raise N to put ${them} back.`;
}

class Lab {
  #timer = 0;
  /** The preset that the setting was edited from, whose instructions stay on the page. */
  #startingPreset = "";

  /** @param {Presets} presets @param {() => Worker} spawn */
  constructor(presets, spawn) {
    this.presets = presets;
    this.setting = fromAddress("", presets);
    this.plane = new Plane(this.setting, (paths) => this.#change({ paths }));
    this.live = new Live(spawn);
    this.sweep = new BerSweep(this.setting, spawn);
    this.#connectControls();
    addEventListener("hashchange", () => {
      // A jump to a heading has scrolled by now, and must not cost the address its setting.
      if (isHeading()) history.replaceState(null, "", `#${toAddress(this.setting)}`);
      else this.#followAddress();
    });
    this.#followAddress();
  }

  #connectControls() {
    // After Back or a reload, a browser would fill in the controls without telling the lab.
    for (const control of all(".lab :is(input, select, button)")) {
      control.setAttribute("autocomplete", "off");
    }
    for (const name of SLIDERS) {
      const slider = Object.assign(part(name, HTMLInputElement), RANGES[name]);
      slider.addEventListener("input", () => {
        const changes = { [name]: mirrored(name, slider.valueAsNumber) };
        if (name in this.plane.path) this.plane.edit(changes);
        else this.#change(changes);
      });
    }
    for (const [name, entries] of Object.entries(MENUS)) {
      const menu = part(name, HTMLSelectElement);
      menu.append(...entries.map(([value, label]) => new Option(label, `${value}`)));
      menu.addEventListener("change", () =>
        this.#change({ [name]: entries[menu.selectedIndex][0] }),
      );
    }
    part("seed").addEventListener("click", () => {
      this.#change({ seed: (this.setting.seed + 1) % (RANGES.seed.max + 1) });
    });
    for (const link of all(".lab-presets a")) {
      link.addEventListener("click", (event) => {
        if (event.ctrlKey || event.metaKey || event.shiftKey) return;
        event.preventDefault(); // which would scroll
        // A preset sets the frame, and leaves the sweep's channel as the reader chose it.
        const { fading } = this.setting;
        const sweep = rayleigh(this.setting) ? `&fading=${fading}` : "";
        history.pushState(null, "", link.getAttribute("href") + sweep);
        this.#followAddress();
      });
    }
    // The menu's link to this page would empty the address, and so the setting.
    for (const link of all("a[href='#']")) {
      link.addEventListener("click", (event) => {
        event.preventDefault();
        scrollTo(0, 0);
      });
    }
  }

  #followAddress() {
    clearTimeout(this.#timer);
    part("problem").hidden = true;
    try {
      this.setting = fromAddress(isHeading() ? "" : location.hash.slice(1), this.presets);
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      write(part("problem"), `The lab did not use this address: ${error.message}.`);
      part("problem").hidden = false;
    }
    this.#startingPreset = presetOf(this.setting, this.presets);
    this.plane.selected = (this.presets[this.#startingPreset]?.path ?? 1) - 1;
    this.#show();
    for (const name of ["story", "held"]) part(name).style.minHeight = "";
    showCode(this.setting);
    // On a phone the presets are a row that scrolls.
    const [row, current] = all(".lab-presets, .lab-presets [aria-current=true]");
    if (current) row.scrollLeft = current.offsetLeft - row.offsetLeft - 40;
  }

  /** @param {Partial<Setting>} changes */
  #change(changes) {
    const before = toAddress(this.setting);
    this.setting = fitted({ ...this.setting, ...changes });
    this.#show();
    const address = toAddress(this.setting);
    if (address === before) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      history.replaceState(null, "", `#${address}`);
      part("problem").hidden = true;
      showCode(this.setting);
    }, SETTLE_MS);
  }

  #show() {
    const { setting } = this;
    const { M, N, constellation, iterations, damping, seed, snr_db: snr } = setting;
    const paths = channelPaths(setting);
    this.live.show({ M, N, constellation, iterations, damping, seed, snr, paths });
    this.plane.draw(setting);
    this.sweep.show(setting);

    for (const name of SLIDERS) {
      const value = { ...setting, ...this.plane.path }[name];
      const slider = Object.assign(part(name, HTMLInputElement), { value: mirrored(name, value) });
      slider.ariaValueText = READINGS[name](value);
      write(slider.nextElementSibling, slider.ariaValueText);
    }
    for (const [name, value] of Object.entries(setting)) {
      const menu = name in MENUS && part(name, HTMLSelectElement);
      if (menu && menu.value !== `${value}`) menu.value = `${value}`;
    }
    const preset = presetOf(setting, this.presets);
    for (const link of all(".lab-presets a")) {
      link.ariaCurrent = `${link.parentElement?.id === `preset=${preset}`}`;
    }
    writeInPlace(part("story"), this.presets[preset || this.#startingPreset]?.story ?? OWN_STORY);
    part("story").classList.toggle("lab-edited", !preset && this.#startingPreset !== "");
    writeInPlace(part("held"), heldNote(setting));
  }
}

/** @param {Presets} presets @param {string} workerScript */
export function start(presets, workerScript) {
  const address = URL.createObjectURL(new Blob([workerScript], { type: "text/javascript" }));
  return new Lab(presets, () => {
    const worker = new Worker(address);
    worker.addEventListener("error", (event) => {
      write(part("problem"), `The lab could not compute: ${event.message ?? "no worker"}`);
      part("problem").hidden = false;
    });
    return worker;
  });
}
