// The search for a node, and its path through the communities.

const SUGGESTIONS = 8;
const searchBox = d3.select("#search");
const found = d3.select("#found");
const isPartial = data.searchable < data.nodes;
let index = null;

function startSearch() {
  d3.select("#coverage").text(
    isPartial
      ? `Covers ${whole(data.searchable)} of ${whole(data.nodes)} nodes: members of the drawn communities first, then others by id.`
      : `Covers all ${counted(data.nodes, "node")} of this time range.`,
  );
  searchBox.on("input", () => search(searchBox.property("value")));
}

function search(text) {
  found.selectChildren().remove();
  selection.stays = [];
  if (text) {
    index ??= JSON.parse(document.getElementById("paths").textContent);
    const [nodes, paths] = index;
    const exact = nodes.includes(text) ? text : text.trim();
    const place = nodes.indexOf(exact);
    if (place >= 0) showPath(exact, paths[place]);
    else suggest(text, nodes);
  }
  signals.call("highlight");
}

const historyQuery = (node) => `FROM node_history('${node.replaceAll("'", "''")}');`;

function showPath(node, flat) {
  selection.stays = d3
    .range(0, flat.length, 3)
    .map((at) => ({ community: flat[at], from: flat[at + 1], to: flat[at + 2] || null }));
  found.append("h3").append("bdi").text(printable(node));
  fillTable(
    found.append("div").attr("class", "wide").append("table").attr("id", "path"),
    [
      ["Community", "community", (stay) => stay.community],
      ["From", "when", (stay) => asOf(stay.from)],
      ["Until", "when", (stay) => (stay.to ? asOf(stay.to) : "still there")],
    ],
    selection.stays,
  );
  if (printable(node) === node) found.append("code").text(historyQuery(node));
}

function suggest(text, nodes) {
  const wanted = text.trim().toLowerCase();
  const similar = nodes.filter((node) => node.toLowerCase().includes(wanted));
  if (isPartial) {
    found.append("p").text("That id is not among the nodes covered here. The store may still have it:");
    found.append("code").text(historyQuery(text));
  } else if (!similar.length) {
    found.append("p").text("No node of this time range has that in its id.");
  }
  const list = found.append("ul");
  for (const node of similar.slice(0, SUGGESTIONS)) appendNode(list.append("li"), node);
  if (similar.length > SUGGESTIONS)
    found
      .append("p")
      .attr("class", "quiet")
      .text(`and ${whole(similar.length - SUGGESTIONS)} more`);
}
