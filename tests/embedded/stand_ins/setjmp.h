/* The tests include this for cmocka. WASI has none, and the stand-in for cmocka needs none. */
