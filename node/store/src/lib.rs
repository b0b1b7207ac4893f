//! Ringbox's replicated rows and chunks.
