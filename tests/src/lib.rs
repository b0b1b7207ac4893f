//! Tests of whole Ringbox rings.
