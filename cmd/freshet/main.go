// Freshet is the command-line tool of the freshet caching framework. Run it with
// no arguments for a list of commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

var commands []func() *cobra.Command

// register adds a command. Each file of commands calls it from init.
func register(newCommands ...func() *cobra.Command) { commands = append(commands, newCommands...) }

// run executes a command line, and returns the exit code.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:   "freshet",
		Short: "Keep caches fresh from Postgres, and look inside them",
		Long: "Keep caches fresh from Postgres, and look inside them.\n\n" +
			"Every flag can also be set in the environment: --postgres as FRESHET_POSTGRES,\n" +
			"--key-column as FRESHET_KEY_COLUMN, and so on.",
		Version:           version(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return readEnvironment(cmd.Flags()) },
	}
	root.SetFlagErrorFunc(usageError)
	for _, newCommand := range commands {
		root.AddCommand(newCommand())
	}
	root.SetArgs(append([]string{}, args...)) // nil would mean os.Args
	root.SetOut(stdout)
	root.SetErr(stderr)
	if err := root.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(stderr, "freshet:", hidePasswords(strings.TrimPrefix(strings.TrimPrefix(err.Error(), "pgcache: "), "freshet: ")))
		return 1
	}
	return 0
}

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nusage: %s", err, cmd.UseLine())
}

// takes accepts from least to most arguments.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return usageError(cmd, errors.New("an argument is missing"))
		case len(args) > most:
			return usageError(cmd, fmt.Errorf("unexpected argument %q", args[most]))
		}
		return nil
	}
}

// readEnvironment sets each flag that was not given from its FRESHET_ variable.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := "FRESHET_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := os.Getenv(name); value != "" && !f.Changed {
			if setErr := flags.Set(f.Name, value); setErr != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", name, setErr))
			}
		}
	})
	return err
}

var (
	passwordInURL     = regexp.MustCompile(`(://[^:/\s]*:)[^\n]*@`)
	passwordInSetting = regexp.MustCompile(`(?i)(password\s*=\s*)('(\\.|[^'])*'|[^\s&]+)`)
)

// hidePasswords blanks the passwords in a message that quotes a connection string,
// as one about a misplaced argument does.
func hidePasswords(message string) string {
	return passwordInSetting.ReplaceAllString(passwordInURL.ReplaceAllString(message, "${1}xxxxx@"), "${1}xxxxx")
}
