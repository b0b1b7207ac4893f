//! Ringbox's rules for accounts, drives, mail and tables.
