#![cfg_attr(fuzzing, no_main)]

ringbox_fuzz::target!(SENDING);
