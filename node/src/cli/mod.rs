//! The commands of `ringbox-node`.
