//! Guards that keep rights and obligations, as speech acts move them.

lgi_guard::law!("rei", lgi_rei::Rei);
