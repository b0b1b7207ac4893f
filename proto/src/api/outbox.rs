//! Types of the outbox routes.
