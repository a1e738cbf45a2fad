// The script of replay.html, which plays the JSON that bpnet/report/replay.py has put into the page.
//
// A run is one scheme in one drop, and is cut into steps. `state` says which step is shown, and `draw`
// draws the whole page from it. Users' text enters the page only as text nodes, so it is never markup.

const { document, requestAnimationFrame, ResizeObserver } = globalThis;
const $ = (id) => document.getElementById(id);
const content = JSON.parse($("content").textContent);
const state = { drop: 0, scheme: 0, step: 0, node: null, frame: null, playing: false, began: 0 };
const camera = { zoom: 1, x: 0, y: 0 };
const linkWord = content.facing ? "cell" : "link";
const DATA = Infinity; // The half-round of the step in which a slot's data moves.
const MOST_MARKS = 1500, MOST_ROWS = 150, MOST_LABELS = 8, MOST_CHARTS = 8, MOST_POINTS = 60, STEP_MS = 1100;
const COLOURS = ["#1560bd", "#c98500", "#1a7f4b", "#d1242f", "#8250df", "#59636e"];
const ROLES = { tx: "TX", rx: "RX", controller: "Controller" };
const LOSSES = { weak: "too weak", collided: "collided", fault: "lost to a fault", late: "too late" };
const SHAPES = {
  tx: "M0-10L9 6H-9Z",
  rx: "M-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0",
  controller: "M-8-8H8V8H-8Z",
  received: "M-5-4H5V4H-5Z",
  weak: "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0M-3 3L3-3",
  collided: "M0-8L2-3L7-4L4 0L7 4L2 3L0 8L-2 3L-7 4L-4 0L-7-4L-2-3Z",
  fault: "M-4-4L4 4M4-4L-4 4",
  late: "M-4-5H4L-4 5H4Z",
};
let drop, scheme, run, step; // Those that `state` points to.
let held; // The step that the user last went to. A switch of schemes looks for the same moment.
let marks = []; // The frames on the map, each with a function that moves it.

// Words and elements

const roleOf = (node) => (node === content.controller ? "controller" : node % 2 ? "rx" : "tx");
const nameOf = (node) => ROLES[roleOf(node)] + (node === content.controller ? "" : ` ${node >> 1}`);
const count = (amount, noun) => `${amount.toLocaleString("en")} ${noun}${amount === 1 ? "" : "s"}`;
const rounded = (value) => String(typeof value === "number" ? Number(value.toPrecision(4)) : value);
const valuesText = (values) => (Array.isArray(values) ? `[${values.map(valuesText).join(", ")}]` : rounded(values));
const mbps = (rate) => (Math.abs(rate) >= 1 || rate === 0 ? rate.toFixed(1) : rate.toPrecision(2));
const ms = (us) => `${(us / 1000).toFixed(3)} ms`;
const largest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const smallest = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const moved = ([x, y], angle, reach) => [x + reach * Math.cos(angle), y + reach * Math.sin(angle)];

function fill(element, { onclick, ...attributes }, children) {
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  if (onclick) element.addEventListener("click", onclick);
  element.append(...children);
  return element;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS($("map").namespaceURI, tag), attributes, children);
const line = ([x1, y1], [x2, y2], attributes) => svg("line", { x1, y1, x2, y2, ...attributes });
const disc = ([cx, cy], r, attributes) => svg("circle", { cx, cy, r, ...attributes });
const label = ([x, y], look, ...words) => svg("text", { x, y, class: look }, ...words);
const soft = (words) => html("p", { class: "soft" }, words);
const lossesOf = (frames) => frames.flatMap((frame) => frame.deliveries.map((each) => each.loss));

function lossesText(losses) {
  const tell = (loss) => `${losses.filter((each) => each === loss).length} ${LOSSES[loss]}`;
  return Object.keys(LOSSES).filter((loss) => losses.includes(loss)).map(tell).join(", ");
}

function whenText({ slot, half, us }) {
  if (scheme.eventDriven) return `Slot ${slot}, at ${ms(us)}`;
  if (half === DATA) return `Slot ${slot}, data`;
  const round = half >> 1;
  return `Slot ${slot}, ${round > scheme.rounds ? "decision" : round ? `round ${round}` : "start"}`;
}

// Runs and their steps

const inOrder = (a, b) => a.slot - b.slot || (scheme.eventDriven ? a.us - b.us : a.half - b.half || 0);
const isNew = (each) => inOrder(each, step) === 0;
const isNow = (each) => isNew(each) || (scheme.eventDriven && each.us < step.us && step.us < each.endUs);
const inBursts = () => scheme.eventDriven && scheme.medium === "air";
const concerns = (frame, node) => frame.node === node || frame.deliveries.some((each) => each.node === node);

function unpack(packed) {
  const rows = (list, rest) =>
    list.map(([slot, half, us, node, ...more]) => ({ slot, half, us, node, ...rest(...more) })).sort(inOrder);
  const delivery = ([node, fate, arrival, cause]) => ({ node, arrival, loss: fate === "late" ? fate : cause });
  const frame = (endUs, to, kind, brief, payload, hex, fates) =>
    ({ endUs, to, kind, brief, payload, hex, deliveries: fates.map(delivery) });
  return {
    ...packed,
    frames: rows(packed.frames, frame),
    shown: rows(packed.shown, (name, values) => ({ name, values })),
    bursts: rows(packed.bursts, (endUs, candidate, bits) => ({ endUs, candidate, bits })),
    busy: rows(packed.busy, (endUs) => ({ endUs })),
  };
}

/** Each slot has a step, and so has each half-round or instant in which a node did something. */
function stepsOf({ frames, shown, bursts, tookUs }) {
  const talkUs = (row) => (scheme.medium === "air" && !scheme.eventDriven ? Math.min(tookUs[row], content.slotUs) : 0);
  const slots = drop.slots.map((slot, row) => ({ slot, half: DATA, us: slot * content.slotUs + talkUs(row) }));
  const ends = bursts.map(({ endUs }) => ({ slot: Math.floor(endUs / content.slotUs), us: endUs }));
  const showings = shown.filter(({ half }) => scheme.eventDriven || (half > 1 && half >> 1 <= scheme.rounds));
  const rowOf = new Map(drop.slots.map((slot, row) => [slot, row])), steps = [];
  for (const each of [...slots, ...frames, ...showings, ...bursts, ...ends].sort(inOrder)) {
    const last = steps.at(-1), half = scheme.eventDriven ? null : each.half;
    if (!rowOf.has(each.slot) || (last && inOrder(last, each) === 0)) continue;
    steps.push({ slot: each.slot, row: rowOf.get(each.slot), half, us: Math.max(each.us, last?.us ?? 0) });
  }
  return steps;
}

/** Give the last step that is not after this moment, which may be one of another scheme. */
function stepAt({ slot, half, us }) {
  const hasCome = (each) => (half === null || scheme.eventDriven ? each.us <= us : each.half <= half);
  const nearest = drop.slots.find((each) => each >= slot) ?? drop.slots.at(-1);
  const found = run.steps.findLastIndex((each) => each.slot === nearest && hasCome(each));
  return found >= 0 ? found : run.steps.findIndex((each) => each.slot === nearest);
}

function load(changes) {
  Object.assign(state, changes, { frame: null });
  [drop, scheme] = [content.drops[state.drop], content.schemes[state.scheme]];
  run = unpack(drop.runs[state.scheme]);
  run.steps = stepsOf(run);
  // One scale serves all schemes, so that they can be compared by eye.
  run.topRate = largest(drop.runs.flatMap((each) => each.rates.flat())) || 1;
  run.hasController = run.frames.some((frame) => concerns(frame, content.controller));
  if (!drop.links.includes(state.node >> 1)) state.node = null;
  [...$("schemes").children].forEach((button, index) => button.setAttribute("aria-pressed", index === state.scheme));
  drawStrip();
  drawLegend();
  go(held ? stepAt(held) : 0, held);
}

function go(index, moment) {
  state.step = clamp(index, 0, run.steps.length - 1);
  step = run.steps[state.step];
  held = moment ?? step;
  state.began = performance.now();
  if (state.frame && !isNow(state.frame)) state.frame = null;
  draw();
}

function choose(node, frame = null) {
  Object.assign(state, { node, frame, playing: state.playing && !frame });
  if (frame && !isNow(frame)) go(stepAt(frame));
  else draw();
  $("panel").scrollTop = 0;
}

// The map

/** Give `at`, each node's pixel, and `pixel`, which places any other point. */
function layout() {
  const { width, height } = $("map").getBoundingClientRect(), links = drop.links.length;
  const ring = (radius) => drop.links.map((_, k) => moved([0, 0], Math.PI * (0.5 - (2 * k) / links), radius));
  const [tx, rx] = drop.positions ?? [ring(0.7), ring(1)], all = [...tx, ...rx, ...drop.users];
  const [xs, ys] = [0, 1].map((axis) => [smallest, largest].map((end) => end(all.map((point) => point[axis]))));
  const fit = (room, [low, high]) => (room - (drop.users.length ? 30 : 100)) / (high - low || 1);
  const scale = camera.zoom * Math.min(fit(width, xs), fit(height, ys));
  const pixel = ([x, y]) => [
    width / 2 + camera.x + scale * (x - (xs[0] + xs[1]) / 2),
    height / 2 + camera.y - scale * (y - (ys[0] + ys[1]) / 2),
  ];
  const at = new Map([[content.controller, [width - 50, 28]]]);
  // Nodes that stand in one spot are drawn apart, so that each can be clicked.
  const put = (node, spot) => {
    const isTaken = [...at.values()].some((other) => distance(spot, other) < 3);
    return isTaken ? put(node, [spot[0] + 10, spot[1] + 14]) : at.set(node, spot);
  };
  drop.links.forEach((link, k) => {
    let [from, to] = [pixel(tx[k]), pixel(rx[k])], angle = Math.atan2(to[1] - from[1], to[0] - from[0]);
    if (content.facing && drop.positions) {
      angle = (-content.facing[link % content.facing.length] * Math.PI) / 180;
      from = moved(from, angle, 14);
    }
    put(2 * link, from);
    put(2 * link + 1, distance(from, to) < 18 ? moved(from, angle, 18) : to);
  });
  return { at, pixel, scale, width, height };
}

/** The grid has the size of the flats, or else a round one. */
function ground({ pixel, scale, width, height }) {
  const caption = (words) => label([10, height - 10], "", `${words} A label gives a ${linkWord}'s number and Mbit/s.`);
  if (!drop.positions) return [caption("The network has no positions, so it is drawn as a ring.")];
  const metres = content.flatM * scale > 15 ? content.flatM : 10 ** Math.ceil(Math.log10(40 / scale));
  const gap = Math.max(metres * scale, 15), [x0, y0] = pixel([0, 0]), parts = [];
  for (let x = x0 % gap; x < width; x += gap) parts.push(line([x, 0], [x, height], { class: "grid" }));
  for (let y = y0 % gap; y < height; y += gap) parts.push(line([0, y], [width, y], { class: "grid" }));
  return [...parts, caption(`Squares are ${rounded(metres)} m wide${metres === content.flatM ? ", like flats" : ""}.`)];
}

/** Give the spot around a node that is furthest from all that is `taken`, and take it too. */
function freeSpot([x, y], taken) {
  const spots = [[0, -20], [0, 20], [34, -12], [-34, -12], [34, 12], [-34, 12]].map(([dx, dy]) => [x + dx, y + dy]);
  const rooms = spots.map(([a, b]) => Math.min(smallest(taken.map(([c, d]) => Math.hypot((a - c) / 2.5, b - d))), 19));
  const best = spots[rooms.indexOf(largest(rooms))];
  taken.push(best, [best[0] - 18, best[1]], [best[0] + 18, best[1]]);
  return [best[0], best[1] + 4];
}

function drawNetwork(view, on) {
  const below = ground(view), nodes = [], labels = [], size = drop.links.length > 12 ? 0.75 : 1;
  const busy = run.busy.filter(isNow).map((each) => each.node), taken = [...view.at.values()];
  const addNode = (node, look) => nodes.push(svg("path", {
    d: SHAPES[roleOf(node)],
    transform: `translate(${view.at.get(node)}) scale(${size})`,
    class: `node ${look} ${node === state.node ? "chosen" : ""}`,
    "data-node": node,
    onclick: () => choose(node),
  }, svg("title", {}, nameOf(node))));
  const chosenLink = state.node === null ? null : state.node >> 1;
  for (const [x, y, cell] of drop.users) {
    const look = `user ${on.has(cell) ? "on" : ""} ${cell === chosenLink ? "chosen" : ""}`;
    below.push(disc(view.pixel([x, y]), cell === chosenLink ? 3.5 : 2, { class: look }));
  }
  drop.links.forEach((link, k) => {
    const [tx, rx] = [view.at.get(2 * link), view.at.get(2 * link + 1)], look = on.has(link) ? "on" : "";
    const rate = run.rates[step.row][k], thickness = 2 + (look ? clamp((5 * rate) / run.topRate, 0, 5) : 0);
    if (look) below.push(disc(tx, 24 * size ** 2, { class: "halo" }));
    below.push(line(tx, rx, { class: `link ${look}`, "stroke-width": thickness }));
    addNode(2 * link, look || (busy.includes(2 * link) ? "busy" : ""));
    addNode(2 * link + 1, "");
    if (drop.links.length > 30 * camera.zoom && link !== chosenLink) return;
    const [end, other] = content.facing || !drop.positions ? [rx, tx] : [tx, rx];
    taken.push(moved(end, Math.atan2(other[1] - end[1], other[0] - end[0]), 15)); // Not on the link's own line.
    const spot = freeSpot(end, taken);
    labels.push(label(spot, "name", svg("tspan", { "font-weight": 700 }, `${link}: `), mbps(rate)));
  });
  if (run.hasController) {
    addNode(content.controller, "");
    labels.push(label(freeSpot(view.at.get(content.controller), [[view.width - 50, 0]]), "name", "Controller"));
  }
  $("ground").replaceChildren(...below);
  $("nodes").replaceChildren(...labels, ...nodes);
}

/** A frame has a curve and a mark for each listener. The curves bend, so that no two lie on each other. */
function drawFrames({ at }, frames) {
  const isChosen = (frame, to) => (state.frame ? frame === state.frame : [null, frame.node, to].includes(state.node));
  const all = frames.flatMap((frame) => frame.deliveries.map((each) => ({ frame, ...each })))
    .filter(({ frame, node }) => isChosen(frame, node));
  const hasLabels = all.filter((each) => each.loss).length <= MOST_LABELS, between = new Map();
  const opacity = clamp(12 / all.length, 0.07, 0.6), transform = `scale(${clamp(9 / Math.sqrt(all.length), 0.4, 1)})`;
  marks = all.slice(0, MOST_MARKS).map(({ frame, node, loss }) => {
    const [from, to] = [at.get(frame.node), at.get(node)], length = distance(from, to), pair = `${frame.node} ${node}`;
    between.set(pair, (between.get(pair) ?? 0) + 1);
    const middle = [(from[0] + to[0]) / 2, (from[1] + to[1]) / 2], look = loss ? `failed ${loss}` : roleOf(frame.node);
    const via = moved(middle, Math.atan2(to[0] - from[0], from[1] - to[1]), 0.1 * length + 28 * between.get(pair));
    const title = svg("title", {}, `${frame.kind}: ${nameOf(frame.node)} → ${nameOf(node)} ${LOSSES[loss] ?? ""}`);
    const shape = svg("path", { d: SHAPES[loss ?? "received"], class: `mark ${look}`, transform }, title);
    const words = loss && hasLabels ? label([9, 4], "lost", LOSSES[loss]) : "";
    const element = svg("g", { onclick: () => choose(state.node, frame) }, shape, words);
    // A lost frame stops short of its listener. So do all frames in a pause, where they can be clicked.
    const rest = clamp(1 - 30 / length, 0.5, 0.75), end = state.playing && !loss ? 1 : rest;
    const move = (progress) => {
      const t = isNew(frame) ? end * progress : rest;
      const point = [0, 1].map((axis) => (1 - t) ** 2 * from[axis] + 2 * t * (1 - t) * via[axis] + t ** 2 * to[axis]);
      element.setAttribute("transform", `translate(${point})`);
    };
    return { element, move, path: svg("path", { d: `M${from}Q${via} ${to}`, class: `path ${look}`, opacity }) };
  });
  $("marks").replaceChildren(...marks.map((each) => each.path), ...marks.map((each) => each.element));
  if (all.length > MOST_MARKS) $("story").append(" The map draws only some frames. Click a node to see its own.");
  moveMarks();
}

function moveMarks() {
  const progress = (performance.now() - state.began) / (state.playing ? 0.75 * stepMs() : 400);
  for (const each of marks) each.move(Math.min(progress, 1));
}

function drawLegend() {
  const entry = (shape, look, words) =>
    html("span", {}, svg("svg", { viewBox: "-11 -11 22 22" }, svg("path", { d: SHAPES[shape], class: look })), words);
  const roles = new Set(run.frames.map((frame) => roleOf(frame.node))), losses = new Set(lossesOf(run.frames));
  $("legend").replaceChildren(
    entry("tx", "node on", "TX sending data"),
    entry("tx", "node", "silent TX"),
    run.busy.length ? entry("tx", "node busy", "TX sensing a busy channel") : "",
    entry("rx", "node", content.facing ? "RX, for a cell's users" : "RX"),
    drop.users.length ? entry("rx", "user on", "user") : "",
    ...[...roles].map((role) => entry("received", `mark ${role}`, `${ROLES[role]}'s frame`)),
    ...[...losses].filter(Boolean).sort().map((loss) => entry(loss, `mark failed ${loss}`, LOSSES[loss])),
  );
}

function drawStrip() {
  const pen = Object.assign($("strip"), { width: drop.slots.length, height: drop.links.length }).getContext("2d");
  run.rates.forEach((rates, x) => rates.forEach((rate, y) => {
    pen.fillStyle = `rgba(26, 127, 75, ${Math.sqrt(rate / run.topRate)})`;
    pen.fillRect(x, y, 1, 1);
  }));
  $("scrub").max = drop.slots.length;
  [$("first").textContent, $("last").textContent] = [`slot ${drop.slots[0]}`, `slot ${drop.slots.at(-1)}`];
}

// The caption and the panel

function* story(on) {
  const frames = run.frames.filter(isNew), losses = lossesText(lossesOf(frames)), tookUs = run.tookUs[step.row];
  const senders = new Set(frames.map((frame) => frame.node));
  const bytes = count(frames.reduce((sum, frame) => sum + frame.hex.length / 2, 0), "byte");
  if (senders.size > 1) yield `${senders.size} nodes send ${count(frames.length, "frame")} (${bytes}).`;
  if (senders.size === 1) yield `${nameOf(frames[0].node)} sends ${count(frames.length, "frame")} (${bytes}).`;
  if (losses) yield `Some listeners miss a frame: ${losses}.`;
  for (const { node, us, endUs, bits } of run.bursts) {
    if (us === step.us) yield `${nameOf(node)} begins a burst of data, ${ms(endUs - us)} long.`;
    if (endUs === step.us) yield `${nameOf(node)} ends a burst, which delivered ${count(Math.round(bits), "bit")}.`;
  }
  const sending = `${on.size} of ${count(drop.links.length, linkWord)}`;
  if (scheme.eventDriven) return yield `Right now, data is sent by ${sending}. Rates are means over the slot.`;
  if (step.half !== DATA) return yield `${senders.size ? "" : "Nobody sends a frame. "}Rates are those of this slot.`;
  yield `Data is sent by ${sending}.`;
  if (!scheme.rounds) yield "This scheme sends no frames.";
  else if (tookUs && scheme.medium === "air") yield `The coordination took ${ms(tookUs)} of air time.`;
  else if (tookUs) yield `This slot's coordination takes ${ms(tookUs)}, and only then do its decisions hold.`;
}

function frameRows(heading, frames, listener = null) {
  const rows = frames.slice(0, MOST_ROWS).map((frame) => {
    const losses = frame.deliveries.filter(({ node }) => [null, node].includes(listener)).map((each) => each.loss);
    const fate = losses.length === 1 ? LOSSES[losses[0]] : lossesText(losses);
    const who = `${nameOf(frame.node)} → ${frame.to === null ? "all" : nameOf(frame.to)} `;
    const when = scheme.eventDriven ? ` at ${ms(frame.us)} ` : ` in round ${frame.half >> 1} `;
    const parts = [who, html("b", {}, frame.kind), when, html("em", {}, fate ? `(${fate})` : "")];
    const look = `row frame ${isNow(frame) && state.node !== null ? "now" : ""}`;
    const onclick = () => choose(state.node, frame);
    return html("button", { class: look, onclick }, ...parts, html("code", {}, frame.brief));
  });
  const more = frames.length > MOST_ROWS ? soft(`There are ${frames.length - MOST_ROWS} more.`) : "";
  return [html("h3", {}, heading), ...rows, rows.length ? more : soft("None.")];
}

function overview(frames, on) {
  const rates = run.rates[step.row], choices = run.choices[step.row];
  const rows = drop.links.map((link, k) => {
    const [sending, silent] = inBursts() ? ["sending now", "silent now"] : [`candidate ${choices[k]}`, "silent"];
    const bar = html("i", { style: `width: ${(100 * rates[k]) / run.topRate}%` });
    const cells = [html("b", {}, `${linkWord} ${link}`), on.has(link) ? sending : silent, bar];
    cells.push(html("span", {}, mbps(rates[k])));
    return html("button", { class: "row rate", onclick: () => choose(2 * link) }, ...cells);
  });
  return [
    html("h2", {}, 2 * drop.links.length < content.controller ? "A part of the network" : "The whole network"),
    soft("Click a transmitter (TX), a receiver (RX) or a frame to look inside it."),
    html("h3", {}, `Its sum ${content.rate} in this slot: ${mbps(rates.reduce((a, b) => a + b))} Mbit/s`),
    ...rows,
    ...frameRows("Frames under way", frames),
  ];
}

/** Plot what a node showed under one name, around the present. Each entry of the values has a curve. */
function chart(name, all) {
  const now = all.findLastIndex((each) => inOrder(each, step) <= 0);
  const first = clamp(now - MOST_POINTS / 2, 0, all.length - MOST_POINTS);
  const seen = all.slice(first, first + MOST_POINTS);
  const rows = seen.map((each) => [each.values].flat(Infinity).map(Number));
  const isDrawn = (value) => Math.abs(value) < 1e300;
  const entries = largest(rows.map((row) => row.length)), colours = COLOURS.slice(0, entries);
  const values = rows.flatMap((row) => row.slice(0, colours.length)).filter(isDrawn);
  const present = html("code", {}, now < 0 ? "nothing yet" : valuesText(all[now].values).slice(0, 400));
  const heading = html("h3", {}, `It shows “${name}”: `, present);
  const [low, high] = [smallest(values), largest(values)];
  if (!values.length) return [heading];
  const x = (index) => 62 + (278 * index) / Math.max(rows.length - 1, 1);
  const y = (value) => 84 - (74 * (value - low)) / (high - low || 1);
  const parts = colours.flatMap((colour, k) => {
    const points = rows.flatMap((row, index) => (isDrawn(row[k]) ? [[x(index), y(row[k])]] : []));
    return [svg("polyline", { points, stroke: colour }), ...points.map((point) => disc(point, 1.8, { fill: colour }))];
  });
  if (now >= 0) parts.unshift(line([x(now - first), 4], [x(now - first), 90], { class: "cursor" }));
  parts.push(label([56, y(high) + 4], "end", rounded(high)), label([56, y(low) + 4], "end", rounded(low)));
  parts.push(label([62, 104], "", whenText(seen[0])), label([340, 104], "end", whenText(seen.at(-1))));
  const key = colours.map((colour, k) => html("small", { style: `color: ${colour}` }, `● entry ${k} `));
  const plot = svg("svg", { class: "chart", viewBox: "0 0 346 108" }, ...parts);
  return [heading, plot, entries > 1 ? html("p", {}, ...key, entries > key.length ? `of ${entries}` : "") : ""];
}

/** Frames are listed for the latest slot in which the node had any. */
function nodePanel(node, on) {
  const k = drop.links.indexOf(node >> 1), shown = run.shown.filter((each) => each.node === node);
  const own = run.frames.filter((frame) => frame.slot <= step.slot && concerns(frame, node));
  const slot = own.at(-1)?.slot ?? step.slot, frames = own.filter((frame) => frame.slot === slot);
  const names = [...new Set(shown.map((each) => each.name))].slice(0, MOST_CHARTS);
  const about = k < 0 ? "" : `Its ${linkWord} ${on.has(node >> 1) ? "sends data" : "is silent"}. In this slot it has ` +
    `candidate ${run.choices[step.row][k]} and a ${content.rate} of ${mbps(run.rates[step.row][k])} Mbit/s. `;
  return [
    html("h2", {}, nameOf(node)),
    soft(about + (names.length ? "" : "The trace has no values that this node showed.")),
    ...names.flatMap((name) => chart(name, shown.filter((each) => each.name === name))),
    ...frameRows(`Sent in slot ${slot}`, frames.filter((frame) => frame.node === node)),
    ...frameRows(`Heard or missed in slot ${slot}`, frames.filter((frame) => frame.node !== node), node),
  ];
}

function framePanel(frame) {
  const rows = frame.deliveries.map(({ node, arrival, loss }) => {
    const received = () => `received ${scheme.eventDriven ? `at ${ms(arrival)}` : `in round ${arrival}`}`;
    const fate = loss ? html("em", {}, LOSSES[loss]) : received();
    return html("button", { class: "row", onclick: () => choose(node) }, `${nameOf(node)}: `, fate);
  });
  const overlaps = (each) => each !== frame && each.us < frame.endUs && frame.us < each.endUs;
  const others = scheme.medium === "air" ? [...run.frames, ...run.bursts].filter(overlaps) : [];
  const to = frame.to === null ? "all its neighbours" : nameOf(frame.to);
  return [
    html("h2", {}, `Frame “${frame.kind}”`),
    soft(`${whenText(frame)}: ${nameOf(frame.node)} sends it to ${to}.`),
    others.length ? soft(`While it lasts, these send too: ${others.map((each) => nameOf(each.node)).join(", ")}.`) : "",
    html("h3", {}, "Payload, decoded"),
    html("pre", { id: "payload" }, frame.payload),
    html("h3", {}, `On the wire: ${count(frame.hex.length / 2, "byte")}`),
    html("pre", { id: "bytes" }, frame.hex.match(/../g).join(" ")),
    html("h3", {}, "Listeners"),
    ...rows,
  ];
}

function draw() {
  const frames = run.frames.filter(isNow), bursts = run.bursts.filter(isNow), view = layout(), { node, frame } = state;
  const isOn = (link, k) => (inBursts() ? bursts.some((each) => each.node === 2 * link) : run.on[step.row][k]);
  const on = new Set(drop.links.filter(isOn)), inSlot = run.steps.filter((each) => each.slot === step.slot);
  const speakers = scheme.eventDriven || step.half === DATA ? "" : `: the ${step.half % 2 ? "RXs" : "TXs"} speak`;
  $("moment").textContent = whenText(step) + speakers;
  $("story").textContent = [...story(on)].join(" ");
  $("play").textContent = state.playing ? "Pause" : "Play";
  $("scrub").value = step.row + (inSlot.indexOf(step) + 0.5) / inSlot.length;
  drawNetwork(view, on);
  drawFrames(view, frames);
  const close = html("button", { id: "close", onclick: () => choose(frame ? node : null) }, "Close");
  const inside = frame ? framePanel(frame) : node !== null && nodePanel(node, on);
  $("panel").replaceChildren(...(inside ? [close, ...inside] : overview(frames, on)));
}

// Controls

/** A step with no frame to watch passes sooner. */
const stepMs = () => (marks.length ? STEP_MS : STEP_MS / 3) / $("speed").value;

function tick() {
  const age = performance.now() - state.began;
  // Playing waits while the mouse is down, or the thing being clicked would be replaced under it.
  if (state.playing && age > stepMs() && !document.querySelector("main:active")) {
    jump(state.step + 1, state.step + 2 < run.steps.length);
  } else if (state.playing || age < 2000) moveMarks();
  requestAnimationFrame(tick);
}

function jump(index, playing = false) {
  state.playing = playing;
  go(index);
}
const toggle = () => jump(state.step === run.steps.length - 1 ? 0 : state.step, !state.playing);
const firstOf = (row) => run.steps.findIndex((each) => each.row === clamp(row, 0, drop.slots.length - 1));
const KEYS = {
  " ": toggle,
  ArrowLeft: (event) => jump(event.shiftKey ? firstOf(step.row - 1) : state.step - 1),
  ArrowRight: (event) => jump(event.shiftKey ? firstOf(step.row + 1) : state.step + 1),
  ArrowUp: () => load({ scheme: (state.scheme || content.schemes.length) - 1 }),
  ArrowDown: () => load({ scheme: (state.scheme + 1) % content.schemes.length }),
  Home: () => jump(0),
  End: () => jump(Infinity),
  Escape: () => choose(null),
};

document.addEventListener("keydown", (event) => {
  if (!KEYS[event.key] || event.altKey || event.ctrlKey || event.metaKey || event.target.tagName === "SELECT") return;
  event.preventDefault();
  KEYS[event.key](event);
});
document.addEventListener("change", (event) => event.target.blur()); // So that the keys work again.
$("play").addEventListener("click", toggle);
$("back").addEventListener("click", KEYS.ArrowLeft);
$("next").addEventListener("click", KEYS.ArrowRight);
$("drop").addEventListener("change", () => load({ drop: $("drop").selectedIndex }));
$("scrub").addEventListener("input", () => {
  const place = Math.min($("scrub").value, drop.slots.length - 1e-6), row = Math.floor(place);
  jump(firstOf(row) + Math.floor((place - row) * run.steps.filter((each) => each.row === row).length));
});
$("map").addEventListener("wheel", (event) => {
  event.preventDefault();
  const box = $("map").getBoundingClientRect(), zoom = clamp(camera.zoom * 2 ** (-event.deltaY / 300), 1, 100);
  const [x, y] = [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2];
  // The point under the mouse stays where it is, until the whole network is in view again.
  const shift = (mouse, old) => (zoom > 1 ? mouse + ((old - mouse) * zoom) / camera.zoom : 0);
  Object.assign(camera, { zoom, x: shift(x, camera.x), y: shift(y, camera.y) });
  draw();
}, { passive: false });
$("map").addEventListener("mousemove", (event) => {
  if (event.buttons !== 1 || event.target.closest(".node, .mark")) return;
  Object.assign(camera, { x: camera.x + event.movementX, y: camera.y + event.movementY });
  draw();
});

$("drop").append(...content.drops.map((each) => html("option", {}, String(each.number))));
const schemeButton = ({ name }, index) => html("button", { onclick: () => load({ scheme: index }) }, name);
$("schemes").append(...content.schemes.map(schemeButton));
// The page opens on the first scheme that has frames to show.
load({ scheme: Math.max(content.drops[0].runs.findIndex((each) => each.frames.length), 0) });
new ResizeObserver(draw).observe($("map"));
requestAnimationFrame(tick);
