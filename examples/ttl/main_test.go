package main

func Example() {
	main()
	// Output:
	// session a from provider (first read)
	// session a from local    (9 minutes later)
	// session a from local    (9 more: each read renews it)
	// session a from provider (11 more: it went unread too long)
	// session b from provider (first read)
	// session c from provider (first read, which evicts a)
	// session a from provider (evicted)
}
