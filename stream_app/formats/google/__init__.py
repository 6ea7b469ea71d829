"""Google's four location exports. Google publishes no specification, so unknown kinds of entry are passed over."""
