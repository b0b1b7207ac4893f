//! A Ringbox node: a drive and a mail server on a ring of identical machines.
