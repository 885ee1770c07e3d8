package main

import (
	"fmt"
	"io"
	"os"
)

// maxFileSize is the most bytes in a file that a flag names.
const maxFileSize = 64 << 20

// readFile is [os.ReadFile] with a limit, which also holds for a pipe.
func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	tooLarge := fmt.Errorf("the file is over the limit of %d MiB", maxFileSize>>20)
	if info, err := file.Stat(); err == nil && info.Size() > maxFileSize {
		return nil, tooLarge
	}
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, tooLarge
	}
	return data, err
}
