package cli;

import java.io.IOException;
import java.io.InputStream;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Scanner;

/** Starts psmsift's mascot-percolator with the same arguments, streams and exit status. */
public final class MascotPercolator {
    public static void main(String[] arguments) throws InterruptedException {
        List<String> command = launchCommand();
        command.addAll(Arrays.asList(arguments));
        try {
            Process process = new ProcessBuilder(command).inheritIO().start();
            Runtime.getRuntime().addShutdownHook(new Thread(process::destroy));
            System.exit(process.waitFor());
        } catch (IOException error) {
            System.err.println("Error: cannot start " + command.get(0) + ". Write this jar again with 'psmsift jar',"
                + " or set MASCOT_PERCOLATOR to the path of the mascot-percolator command.");
            System.exit(1);
        }
    }

    /** The environment's choice, or else the installation that wrote this jar, stored one word to a line. */
    private static List<String> launchCommand() {
        List<String> command = new ArrayList<>();
        String chosen = System.getenv("MASCOT_PERCOLATOR");
        if (chosen != null && !chosen.isEmpty()) {
            command.add(chosen);
            return command;
        }
        InputStream stored = MascotPercolator.class.getResourceAsStream("command.txt");
        try (Scanner lines = new Scanner(stored, "UTF-8")) {
            while (lines.hasNextLine()) {
                command.add(lines.nextLine());
            }
        }
        return command;
    }
}
