-- The twin of queens.at.
local DEFAULT_SIZE = 8000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local function filled(length, value)
  local result = {}
  for i = 1, length do result[i] = value end
  return result
end

local Board = {}
Board.__index = Board

function Board.new()
  return setmetatable({
    free_rows = filled(8, true),
    free_rising = filled(16, true),
    free_falling = filled(16, true),
    columns = filled(8, 0),
  }, Board)
end

function Board:is_free(row, column)
  return self.free_rows[row] and self.free_rising[column + row]
    and self.free_falling[column - row + 8]
end

function Board:set_free(row, column, free)
  self.free_rows[row] = free
  self.free_rising[column + row] = free
  self.free_falling[column - row + 8] = free
end

function Board:place(column)
  for row = 1, 8 do
    if self:is_free(row, column) then
      self.columns[row] = column
      self:set_free(row, column, false)
      if column == 8 or self:place(column + 1) then return true end
      self:set_free(row, column, true)
    end
  end
  return false
end

local function solve()
  local board, digits = Board.new(), 0
  check(board:place(1), true)
  for _, column in ipairs(board.columns) do digits = digits * 10 + column end
  check(digits, 17582463)
end

local function run()
  for _ = 1, 10 do solve() end
  return 10
end

local total = 0
for _ = 1, size do total = total + run() end
print(string.format("size %d: %d", size, total))
