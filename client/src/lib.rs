//! The Ringbox client: a library and a command line.
