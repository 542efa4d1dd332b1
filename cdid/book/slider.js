/* The `oninput` handler of a slider without a kernel. It is written into one line of HTML. */
const figure = this.closest("figure");
const frames = [...figure.querySelectorAll(".cdid-frame")];
const current = frames[this.value];
for (const frame of frames) frame.style.display = frame === current ? "" : "none";
figure.querySelector("output").value = current.dataset.value;
this.setAttribute("aria-valuetext", current.dataset.value);

/* Select this position's page of the PDF, as `render_pdf` in figures.py does. */
const link = figure.querySelector('a[type="application/pdf"]');
const [header, data] = link.href.split(",");
const pdf = atob(data);
const page = [...pdf.matchAll(/(\d+) 0 obj\n<< \/Type \/Page /g)][this.value][1];
const select = (tree) => `/Kids [${page} 0 R] /Count 1`.padEnd(tree.length);
link.href = `${header},${btoa(pdf.replace(/\/Kids \[[^\]]*\]\s+\/Count \d+ */, select))}`;
link.download = current.dataset.file;
