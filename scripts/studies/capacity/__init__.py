"""The sections of docs/scaling.md. Each takes a page and a runner, and adds its runs to the page."""
