// The panel about one community, or the list of the largest while none is chosen.

const panel = d3.select("#community");

function showCommunity(id) {
  panel.selectChildren().remove();
  if (id === null) return showLargest();
  panel
    .append("button")
    .text("Close")
    .on("click", () => signals.call("community", null, null));
  appendCommunity(panel.append("h2"), id);
  const band = bandOf.get(id);
  if (band) {
    showLife(band);
    showLineage(band);
    showMembers(band);
  } else {
    panel
      .append("p")
      .text("This community has no band of its own, so the report holds only its events. SQL has the rest:");
  }
  panel.append("code").text(`FROM community_history(${id});\nFROM lineage(${id});`);
  panel
    .append("p")
    .append("button")
    .attr("id", "its-events")
    .text("List its events")
    .on("click", () => listEventsOf(id));
}

function showLargest() {
  panel.append("h2").text(mostPooled ? "Largest drawn communities" : "Largest communities");
  const hint = bands.length
    ? "Click one, here or on the timeline, for its life, lineage and members."
    : "None is drawn.";
  panel.append("p").attr("class", "quiet").text(hint);
  const peakOf = (band) => d3.max(band.sizes);
  fillTable(
    panel.append("table"),
    [
      ["Community", "community", (band) => band.id],
      ["Peak here", "number", peakOf],
      ["At the end", "number", (band) => band.sizes.at(-1)],
    ],
    d3
      .sort(
        bands,
        (band) => -peakOf(band),
        (band) => band.id,
      )
      .slice(0, 15),
  );
}

function showLife({ born, died, peak, size, sizes, colour }) {
  const facts = [
    ["Began", asOf(born)],
    died === null ? ["Size now", whole(size)] : ["Ended", asOf(died)],
    ["Peak size", whole(peak)],
  ];
  const rows = panel.append("table").attr("id", "life").selectAll().data(facts).join("tr");
  rows.append("th").text(([fact]) => fact);
  rows.append("td").text(([, value]) => value);
  const chart = panel
    .append("svg")
    .attr("viewBox", "0 0 280 46")
    .attr("role", "img")
    .attr("aria-label", "Its size over time");
  const y = d3.scaleLinear([0, d3.max(sizes)], [46, 4]);
  const steps = d3.area((_, column) => (280 * column) / sizes.length, 46, y).curve(d3.curveStepAfter);
  chart
    .append("path")
    .attr("d", steps([...sizes, sizes.at(-1)]))
    .attr("fill", colour);
}

function showLineage({ id, links, linkCount = 0 }) {
  panel.append("h3").text("Lineage");
  if (!links.length) return panel.append("p").attr("class", "quiet").text("No split or merge.");
  const relation = ([, kind, community]) =>
    kind === "split"
      ? community === id
        ? "split from"
        : "spun off"
      : community === id
        ? "merged into"
        : "took in";
  fillTable(
    panel.append("div").attr("class", "wide").append("table").attr("id", "lineage"),
    [
      ["As of", "time", ([version]) => asOf(version)],
      ["Event", "text", relation],
      ["", "community", ([, , community, other]) => (community === id ? other : community)],
    ],
    links,
  );
  if (linkCount > links.length) {
    panel
      .append("p")
      .attr("class", "quiet")
      .text(`The largest ${links.length} of ${whole(linkCount)} splits and merges.`);
  }
}

function showMembers({ members, membersVersion }) {
  panel.append("h3").text("Best-connected members");
  const note = panel.append("p").attr("class", "quiet").attr("id", "members-note");
  if (!members.length)
    return note.text("Not ranked, because the store is large. A report of a shorter time range has them.");
  note.text(`By the weight of their edges to other members, as of ${asOf(membersVersion)}.`);
  fillTable(
    panel.append("table").attr("id", "members"),
    [
      ["Node", "node", ([node]) => node],
      ["Weight", "number", ([, weight]) => weight],
    ],
    members,
  );
}
