"""The look that all pages share: `templating` for the layout and stylesheet, `chart` for plots over time."""
