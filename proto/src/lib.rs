//! Ringbox's wire messages, stored records and JSON types.
