// Writes the summary, draws, and connects the parts.

const MAX_ZOOM = 16;
const scroller = document.getElementById("scroller");
let zoom = 1;
let frame = null;

function summarise() {
  const [first, last] = [columns[0].version, columns.at(-1).version];
  const span = first === last ? `as of ${asOf(last)}` : `from ${asOf(first)} to ${asOf(last)}`;
  const happened = Object.keys(MARKS)
    .filter((kind) => data.eventCounts[kind])
    .map((kind) => counted(data.eventCounts[kind], kind));
  const story = happened.length ? `: ${new Intl.ListFormat("en-GB").format(happened)}` : "";
  d3.select("#summary").text(
    `${counted(data.nodes, "node")} in ${counted(last - first + 1, "version")}, ${span}${story}.`,
  );
}

function sayWhatIsLeftOut() {
  const [first, last] = [columns[0].version, columns.at(-1).version];
  const notes = [
    !data.nodes && "The graph has no edges in this time range.",
    data.stride > 1 &&
      `Thinned to ${columns.length} of ${whole(last - first + 1)} versions, about one in ${whole(data.stride)}; ` +
        "a community that lived only between two of them is not drawn. A shorter time range shows more.",
    mostPooled > 0 &&
      `Drawn: ${counted(bands.length, "community", "communities")}, the largest and longest-lived. ` +
        `All others are pooled in the grey band, up to ${counted(mostPooled, "node")}` +
        (poolSqueeze > 1 ? `, at 1/${whole(poolSqueeze)} of the scale.` : "."),
    data.breaks.length > 0 && "Long stretches without edges are cut short.",
    frame.ribbons.length < data.moves.length &&
      "Thin ribbons, and most of those of the pooled nodes, are left out.",
    last === data.newest && "The newest version is open, and may still change.",
  ];
  d3.select("#notes").text(notes.filter(Boolean).join(" "));
}

function draw() {
  const visible = scroller.clientWidth;
  const centre = (scroller.scrollLeft + visible / 2) / (frame?.width ?? visible);
  frame = layOut(visible * zoom, Math.max(200, Math.min(crowd > 12 ? 620 : 520, 120 + 70 * crowd)), AXIS_HEIGHT);
  drawTimeline(frame);
  drawTrends(frame);
  highlight(frame);
  sayWhatIsLeftOut();
  scroller.scrollLeft = centre * frame.width - visible / 2;
  d3.select("#zoom-out").property("disabled", zoom === 1);
  d3.select("#zoom-in").property("disabled", zoom === MAX_ZOOM);
}

function start() {
  d3.select("main").attr("hidden", null);
  assignColours();
  summarise();
  drawLegend();
  startSearch();
  startEvents();
  showCommunity(null);
  draw();
  new ResizeObserver(() => scroller.clientWidth * zoom !== frame.width && requestAnimationFrame(draw)).observe(
    scroller,
  );
  d3.select("#zoom-in").on("click", () => {
    zoom *= 2;
    draw();
  });
  d3.select("#zoom-out").on("click", () => {
    zoom /= 2;
    draw();
  });
  signals.on("highlight", () => highlight(frame));
  signals.on("community", (id) => {
    selection.community = id;
    showCommunity(id);
    highlight(frame);
    const { top } = panel.node().getBoundingClientRect();
    if (id !== null && (top < 0 || top > innerHeight - 120)) panel.node().scrollIntoView({ block: "nearest" });
  });
  signals.on("node", (node) => {
    searchBox.property("value", node).node().scrollIntoView({ block: "nearest" });
    search(node);
  });
}

const { step, window: span, timezone, method, objective, resolution } = data.settings;
d3.select("#settings").text(
  `Step ${step}, ${span ? `window ${span}` : "no window"}, ${method} Leiden, ${objective} at resolution ${Number(resolution)}. ` +
    `Times are the ends of steps, in ${timezone}.`,
);
if (data.newest) start();
else
  d3.select("#summary").text(
    "This store has no rows yet. Add some with “leidendb ingest STORE FILE”, then make the report again.",
  );
