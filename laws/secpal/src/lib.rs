//! Guards that decide by SecPAL assertions.

lgi_guard::law!("secpal", lgi_secpal::SecPal);
