// The panel about one community.

const panel = d3.select("#community");

function showCommunity(id) {
  panel.selectChildren().remove();
  panel.attr("hidden", id === null ? "" : null);
  if (id === null) return;
  panel
    .append("button")
    .text("Close")
    .on("click", () => signals.call("community", null, null));
  appendCommunity(panel.append("h2"), id);
  const band = bandOf.get(id);
  if (band) {
    showCore(band);
    showChanges(band);
    showParts(band);
    showLife(band);
    showLineage(band);
    showMembers(band);
  } else {
    panel
      .append("p")
      .text("This community has no band of its own, so the report holds only its events. SQL has the rest:");
  }
  const members = band?.membersVersion ? `FROM members(${id}, ${band.membersVersion});\n` : "";
  panel.append("code").text(`${members}FROM community_history(${id});\nFROM lineage(${id});`);
  panel
    .append("p")
    .append("button")
    .attr("id", "its-events")
    .text("List its events")
    .on("click", () => listEventsOf(id));
}

function showCore(band) {
  const { members, membersVersion, sizeThen, strength, ties, tieCount, makeUp } = band;
  if (!members.length) {
    appendNote(panel, "Its members are not ranked, because the store is large. A report of a shorter time range has them.");
    return;
  }
  const standing = strength === null ? "" : `, strength ${strengthText(strength)}`;
  const line = panel.append("p").attr("id", "standing").text(`${counted(sizeThen, "member")}${standing}, as of `);
  line.append("time").text(`${asOf(membersVersion)}.`);
  drawNetwork(panel, band);
  const notes = [
    members.length < sizeThen ? `The ${members.length} most central members` : "All members",
    ties.length < tieCount ? `, and the heaviest ${ties.length} of their ${whole(tieCount)} ties.` : ", and their ties.",
    members.some((member) => member[5]) ? " Ringed ones joined." : "",
  ];
  appendNote(panel, notes.join(""));
  if (makeUp) {
    const line = panel.append("p").attr("id", "make-up").text("Over its life: ");
    makeUp.forEach(([value, share], index) => {
      line.append("bdi").text(printable(value));
      line.append("span").text(` ${percent(share)}${index < makeUp.length - 1 ? ", " : "."}`);
    });
  }
}

function showChanges({ since, established, joined, left }) {
  if (!since) return;
  panel.append("h3").text(`Since it ${since === established ? "was established" : "began"}, ${asOf(since)}`);
  for (const [verb, [count, nodes]] of Object.entries({ joined, left })) {
    const line = panel.append("p").attr("id", verb).attr("class", "nodes");
    line.append("span").text(count ? `${whole(count)} ${verb}: ` : `Nobody ${verb}.`);
    for (const node of nodes) appendNode(line, node);
    if (count > nodes.length) line.append("span").text(`and ${whole(count - nodes.length)} more`);
  }
}

function showParts({ parts, partCount, members }) {
  if (!parts) return;
  panel.append("h3").text(counted(partCount, "part"));
  const table = panel.append("table").attr("id", "parts");
  fillTable(
    table,
    [
      ["Part", "time", ([id]) => `#${id}`],
      ["Most central", "node", ([, , places]) => members[places[0]]?.[0] ?? null],
      ["Members", "number", ([, size]) => size],
    ],
    parts,
  );
  table
    .selectAll("td:first-child")
    .append("span")
    .lower()
    .attr("class", "swatch")
    .style("background", (_, index) => `${partColour(index)}66`);
}

function showLife({ id, born, died, established, peak, size, sizes, colour }) {
  const facts = [
    ["Began", asOf(born)],
    died === null ? ["Size now", whole(size)] : ["Ended", asOf(died)],
    ["Peak size", whole(peak)],
    ...(data.isUnconfirmed ? [] : [["Established", established ? asOf(established) : "no"]]),
  ];
  panel.append("h3").text("Life");
  const rows = panel.append("table").attr("id", "life").selectAll().data(facts).join("tr");
  rows.append("th").text(([fact]) => fact);
  rows.append("td").text(([, value]) => value);
  const ending = died && data.endings.findLast(([community]) => community === id);
  if (ending) appendWords(panel.append("p").attr("id", "destinations"), ending[2], fullName);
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
  panel.append("h3").text("Splits and merges, confirmed or not");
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

function showMembers({ members }) {
  if (!members.length) return;
  panel.append("h3").text("Most central members");
  appendNote(panel, "By the weight of their ties to the others, with its share of all their ties.");
  fillTable(
    panel.append("table").attr("id", "members"),
    [
      ["Node", "node", ([node]) => node],
      ["Weight", "number", ([, weight]) => weight],
      ["Inside", "number", ([, , share]) => percent(share)],
    ],
    members,
  );
}
