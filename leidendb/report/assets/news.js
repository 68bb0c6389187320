// The short list of confirmed events, and the largest communities.

function startNews() {
  const total = d3.sum(Object.values(views.established?.eventCounts ?? {}));
  d3.select("#news").attr("hidden", data.established ? null : "");
  d3.select("#news-note").text(
    total
      ? `${counted(total, "confirmed event")}${headlines.length > 1 ? ", the strongest first" : ""}.`
      : "No start or end was confirmed in this time range.",
  );
  const items = d3.select("#headlines").selectAll("li").data(headlines).join("li");
  items.on("click", (_, event) => signals.call("headline", null, headlines.indexOf(event)));
  items
    .append("button")
    .attr("class", "locate")
    .attr("aria-label", (_, index) => `Find event ${index + 1} in the picture`)
    .text((_, index) => index + 1);
  items.append("div").each(function (event) {
    appendWords(d3.select(this).append("p").attr("class", "sentence"), sentence(event), shortName);
    const more = background(event);
    if (more) appendWords(d3.select(this).append("div").attr("class", "background"), more, shortName);
    const dated = wasLoose(event) ? event.confirmed : event.version;
    appendNote(d3.select(this), `By ${asOf(dated)} · strength ${strengthText(event.strength)}`).attr(
      "title",
      `Confirmed by ${asOf(event.confirmed)}. A strength of 1 or more is clear evidence of a group.`,
    );
  });
  d3.select("#waves")
    .selectAll("li")
    .data(data.waves)
    .join("li")
    .text(({ version, event, silent, communities }) => {
      if (!silent) return `${whole(communities)} communities were there from the start.`;
      const deed = { birth: "formed after a lull", resurgence: "came back after a lull", death: "ended as edges ran out" };
      return `${whole(communities)} ${deed[event]}, by ${asOf(version)}.`;
    });
}

function listLargest() {
  const card = d3.select("#largest");
  const drawn = bands.filter((band) => isDrawn(band.id));
  const peakOf = (band) => d3.max(band.sizes);
  card.selectChildren().remove();
  card.append("h2").text("Largest drawn communities");
  appendNote(card, drawn.length ? "Click one, or its band, to see its network." : "None is drawn.");
  fillTable(
    card.append("table"),
    [
      ["Community", "community", (band) => band.id],
      ["Peak here", "number", peakOf],
      ["At the end", "number", (band) => band.sizes.at(-1)],
    ],
    d3
      .sort(
        drawn,
        (band) => -peakOf(band),
        (band) => band.id,
      )
      .slice(0, 15),
  );
}
