//! Types of the mail routes.
