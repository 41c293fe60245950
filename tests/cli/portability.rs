//! Launchers, file systems and libraries that differ from ours.
