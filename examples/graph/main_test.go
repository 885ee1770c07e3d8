package main

func Example() {
	main()
	// Output:
	// first read:            [{Album 1} {Album 2}], server calls: 1
	// after a mutation:      [{Blue} {Album 2}], server calls: 2
	// after an invalidation: [{Blue} {Horses}], server calls: 3
}
