(async () => {
  const { arrays, figures } = JSON.parse(document.getElementById("figures").textContent);
  const config = {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
    toImageButtonOptions: { scale: 2 },
  };
  const plots = document.querySelectorAll(".plot");
  for (const [place, figure] of figures.entries()) {
    for (const trace of figure.data) {
      for (const key of ["x", "y", "z"]) {
        if (trace[key]?.array !== undefined) trace[key] = arrays[trace[key].array];
      }
    }
    // One at a time, so that the top of the page can be read while the rest is drawn.
    await new Promise((resume) => setTimeout(resume));
    try {
      await Plotly.newPlot(plots[place], figure.data, figure.layout, config);
    } catch (fault) {
      console.error(fault);
      plots[place].textContent = "This figure could not be drawn.";
    }
  }
  document.body.dataset.drawn = figures.length;
})();
