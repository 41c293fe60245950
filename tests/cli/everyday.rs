//! Jobs as users bring them.
