"""The sections of docs/performance.md. Each takes a page and a runner, and adds its runs to the page."""
