//! Types of the kv routes.
