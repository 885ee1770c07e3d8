//go:build !unix

package testenv

import (
	"errors"
	"os"
	"os/exec"
)

type account struct{}

func unprivileged() *account { return nil }

func (*account) tempDir() (string, error) {
	return "", errors.New("throwaway servers need a Unix system")
}

func detach(*exec.Cmd, *account) {}

func collect(*os.Process) bool { return true }
