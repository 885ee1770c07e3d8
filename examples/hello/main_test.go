package main

func Example() {
	main()
	// Output:
	// Blue Train <nil>
	// Giant Steps <nil>
}
