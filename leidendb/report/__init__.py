"""The report: SQL gathers a bounded summary of a history, and one HTML file draws it with D3."""
